"""What backend plugins share. They reach it through `plpec.extend`."""

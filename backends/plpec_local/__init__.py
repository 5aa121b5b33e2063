"""The Stim front end and the embedded simulator. Use it through `plpec`."""

"""Where circuits run: `placement.place` chooses a layout and a routing with few distinct layers."""

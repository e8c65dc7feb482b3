"""The published schemes as mathematics: no clocks, no sensors."""

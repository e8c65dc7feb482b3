"""Observers made fit for sensors: time, units, gaps, start-up, disturbances."""

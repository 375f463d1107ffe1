"""The full-screen program behind `psu step`."""

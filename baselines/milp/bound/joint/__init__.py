"""A bound over the volumes of all reservoirs at once, where they are few enough to cut into cells."""

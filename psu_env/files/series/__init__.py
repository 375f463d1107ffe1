"""Series of load, price, river flow or reserve, from any table."""

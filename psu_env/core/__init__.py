"""The compiled simulator: plain arrays in, plain arrays out."""

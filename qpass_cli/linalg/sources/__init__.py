"""The places a matrix can live, each behind the read-counting interface in `base`."""

"""Short nights: several faults in a row on one real agent, judged by outcomes alone."""

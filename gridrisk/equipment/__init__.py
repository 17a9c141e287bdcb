"""Equipment models: from a device's design and condition to its failure modes."""

"""Assets on a net: attaching them, the register, and matching rows to elements."""

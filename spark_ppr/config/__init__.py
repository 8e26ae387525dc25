"""What every layer is configured by: the options, and the limits of the product and the machine."""

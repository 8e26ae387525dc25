"""The methods, each written once as stages that either engine runs."""

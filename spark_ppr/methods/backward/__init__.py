"""The method `backward`. `method` plans it, `grouping` picks the targets for lanes, `task` runs."""

"""The method `backward`. `method` plans, `grouping` and `widening` say how to push, `task` runs."""

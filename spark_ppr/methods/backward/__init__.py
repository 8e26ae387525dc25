"""The method `backward`: its stages, the cost of its targets, and the choice of its kernels."""

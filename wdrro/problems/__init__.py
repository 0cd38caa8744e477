"""The paper's problems, as coefficients of a max-affine loss."""

"""The Laplace approximation: the sparse Hessian, its Cholesky factor, the mode and the gradient."""

"""The contenders, each set up as its own expert would."""

"""The fused engine: jaxpr → scalar graph → LLVM IR → one kernel that holds the whole adaptive loop."""

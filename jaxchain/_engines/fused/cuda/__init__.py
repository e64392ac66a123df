"""The fused engine on NVIDIA GPUs. All that is particular to them is here."""

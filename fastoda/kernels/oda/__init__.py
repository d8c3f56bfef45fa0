"""Orthogonal data augmentation."""

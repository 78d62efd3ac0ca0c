"""The penalties of pMLE that take more than one convex solve."""

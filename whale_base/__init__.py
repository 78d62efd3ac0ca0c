"""What every package needs: errors, compiled kernels, random draws, text and the HTTP agent."""

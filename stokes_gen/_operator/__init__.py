"""The discrete equations as a sum of terms, with their kernels, numbering and halos."""

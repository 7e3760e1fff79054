"""What every other package needs: errors, whole files, safe text, and agreement between ranks."""

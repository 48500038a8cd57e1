"""Any game's encoding in the form that PettingZoo or Gymnasium expects."""

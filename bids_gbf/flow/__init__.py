"""NeuroFlowNet: intracranial EEG learnt from scalp EEG. It needs the extra `flow`."""

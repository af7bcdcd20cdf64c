"""Bags and tables in, stamped samples out."""

from bayesid_ros.recordings.recording import Recording, open_recording
from bayesid_ros.recordings.samples import Batch, Samples
from bayesid_ros.recordings.settings import RecordingSettings
from bayesid_ros.recordings.stream import Stream

__all__ = ["Batch", "Recording", "RecordingSettings", "Samples", "Stream", "open_recording"]

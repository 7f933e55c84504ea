"""Times: how a column spells them, the calendar they lie on, and the longer periods that hold them."""

from tiltcast._frames.calendar.spacing import fit_calendar
from tiltcast._frames.calendar.steps import Calendar, Times, show
from tiltcast._frames.calendar.times import read_times, write_times

__all__ = ["Calendar", "Times", "fit_calendar", "read_times", "show", "write_times"]

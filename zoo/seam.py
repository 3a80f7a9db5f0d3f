"""The one way up. Data and checks draw and write themselves, by methods whose work belongs to higher layers.

Nothing else imports upward. Each module is fetched when it is called for, so these imports make no circle at start-up.
"""

from types import ModuleType


def pages() -> ModuleType:
    from zoo.report import pages

    return pages


def plots() -> ModuleType:
    from zoo.report import plots

    return plots


def csv_files() -> ModuleType:
    from zoo.files import write

    return write


def inp_files() -> ModuleType:
    from zoo.files.mark import write_inp

    return write_inp

"""Driving real disks: send a command and, if it fails, ask the drive what state it is in."""

from concurrent.futures import ThreadPoolExecutor

from coldspin.disk_sim._drivers import DriverError, PowerDriver
from coldspin.disk_sim._power import Trigger

_SPIN_UP_ATTEMPTS = 2


def read_states(driver: PowerDriver, count: int) -> list[bool | None]:
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda disk: _read_state(driver, disk), range(count)))


def carry_out(driver: PowerDriver, disk: int, command: Trigger) -> tuple[Trigger, str]:
    """Run a sleep or wake command. Returns what became of the disk, and why if it went wrong."""
    return _spin_up(driver, disk) if command is Trigger.WAKE else _spin_down(driver, disk)


def _spin_up(driver: PowerDriver, disk: int) -> tuple[Trigger, str]:
    for _ in range(_SPIN_UP_ATTEMPTS):
        try:
            driver.spin_up(disk)
        except DriverError as error:
            problem = str(error)
            if _read_state(driver, disk):
                return Trigger.FINISH, ""
        else:
            return Trigger.FINISH, ""
    return Trigger.FAIL, f"it did not spin up: {problem}"


def _spin_down(driver: PowerDriver, disk: int) -> tuple[Trigger, str]:
    try:
        driver.spin_down(disk)
    except DriverError as error:
        if _read_state(driver, disk) is not False:
            return Trigger.FOUND_SPINNING, f"it did not spin down: {error}"
    return Trigger.FINISH, ""


def _read_state(driver: PowerDriver, disk: int) -> bool | None:
    try:
        return driver.is_spinning(disk)
    except DriverError:
        return None

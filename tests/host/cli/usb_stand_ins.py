"""Serial ports as pyserial lists them, and a stand-in for openFPGALoader."""

import json
import sys
from pathlib import Path

from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

FT231X, FT2232, FT4232 = 0x6015, 0x6010, 0x6011


def listed(path, product, location=None, serial=None, vendor=0x0403, **more):
    entry = ListPortInfo(str(path), skip_link_detection=True)
    entry.vid, entry.pid, entry.location, entry.serial_number = vendor, product, location, serial
    vars(entry).update(more)
    return entry


def plug_in(monkeypatch, *entries):
    monkeypatch.setattr(list_ports, "comports", lambda: list(entries))


def in_sysfs(folder, bus, device):
    """The field by which pyserial leads to a device's address on Linux."""
    folder.mkdir()
    (folder / "busnum").write_text(f"{bus}\n")
    (folder / "devnum").write_text(f"{device}\n")
    return {"usb_device_path": str(folder)}


def usb_device(product, address=5, serial="none", **faults):
    return {"product": product, "address": address, "serial": serial, **faults}


def install_loader(folder, devices, scans=True):
    """Returns a function that lists the loads that reached a device."""
    log = folder / "loads"
    log.write_text("")
    (folder / "bus.json").write_text(json.dumps({"devices": devices, "scans": scans}))
    source = Path(__file__).with_name("loader_stand_in.py").read_text()
    (folder / "openFPGALoader").write_text(f"#!{sys.executable} -SE\n{source}")
    (folder / "openFPGALoader").chmod(0o755)
    return lambda: [json.loads(line) for line in log.read_text().splitlines()]

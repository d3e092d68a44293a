"""Chooses a device, prints and exits as openFPGALoader 0.10 or 1.0 does, on the bus in bus.json."""

import argparse
import json
import os
import sys
from pathlib import Path

PRODUCTS = {"ulx3s": 0x6015, "ecpix5": 0x6010, "ice40_generic": 0x6010, "ft4232": 0x6011}
PRODUCTS |= {"tangnano20k": 0x6010, "colorlight-i5": 0x0204}


def say(text):
    os.write(1, text.encode())


def complain(text, status=None):
    os.write(2, f"{text}\n".encode())
    if status is not None:
        sys.exit(status)


def scan(devices):
    say(f"found {len(devices)} USB device\nBus device vid:pid       probe type      ...\n")
    for device in devices:
        usb_id = f"0x{device.get('vendor', 0x0403):04x}:0x{device['product']:04x}"
        if device.get("denied"):
            reason = "Error code -3 Access denied (insufficient permissions)"
            complain(f"Error: can't open device with vid:vid = {usb_id}. {reason}")
        else:
            strings = f"{'FTDI2232':15} A maker of boards {device['serial']:20} Some board"
            say(f"001 {device['address']:03}    {usb_id} {strings}\n")


def opened(devices, options, spi):
    if (name := options.board or options.cable) not in PRODUCTS:
        complain(f"Error: cannot find board '{name}'", 1)
    fitting = [device for device in devices if device["product"] == PRODUCTS[name]]
    if options.busdev_num:
        digits = options.busdev_num.split(":")[1]
        address = int(digits, 8 if digits.startswith("0") else 10)
        fitting = [device for device in devices if device["address"] == address]
    elif options.ftdi_serial and not spi:
        fitting = [device for device in fitting if device["serial"] == options.ftdi_serial]
    if not fitting or fitting[0].get("denied"):
        reason = "-4 (libusb_open() failed)" if fitting else "-3 (device not found)"
        complain(f"unable to open ftdi device: {reason}")
        last = "Error: Failed to claim cable" if spi else "JTAG init failed with: unable to open"
        complain(last, 1)
    return fitting[0]


def write_over_spi(device, verify):
    say("Parse file DONE\n00\n\rErasing: [====] 100.00%\nDone\n\rWriting: [====] 100.00%\nDone\n")
    if verify:
        say("Verifying write (May take time)\n\rRead flash : [====] 100.00%")
        if device.get("worn"):
            complain("\nFail\nVerification failed at 4096")
        else:
            say("\nDone\n")
    is_recent = device.get("loader_version", 0) >= 1
    say("Reset and Wait for CDONE:\n" if is_recent else "Wait for CDONE ")
    if device.get("dead"):
        complain("Fail" if is_recent else "FAIL")
    else:
        say("Done\n" if is_recent else "DONE\n")


def main():
    folder = Path(sys.argv[0]).parent
    bus = json.loads((folder / "bus.json").read_text())
    parser = argparse.ArgumentParser()
    for name in ("--board", "--cable", "--busdev-num", "--ftdi-serial"):
        parser.add_argument(name)
    for name in ("--scan-usb", "--write-flash", "--verify"):
        parser.add_argument(name, action="store_true")
    parser.add_argument("file", nargs="?")
    options = parser.parse_args()
    if options.scan_usb:
        return scan(bus["devices"]) if bus["scans"] else complain("libusb_init_failed", 134)
    spi = options.board == "ice40_generic"
    device = opened(bus["devices"], options, spi)
    if "says" in device:
        complain(device["says"], device["status"])
    load = [device["address"], "flash" if spi or options.write_flash else "sram"]
    with (folder / "loads").open("a") as log:
        print(json.dumps(load), file=log)
    if spi:
        return write_over_spi(device, options.verify)
    return say("Open file: DONE\n\rLoading: [====] 100.00%\nDone\nDisable configuration: DONE\n")


if __name__ == "__main__":
    main()

//! `lmr-iwf devices`: what a radio could be wired to. Opening a serial port raises RTS, which keys
//! many interfaces, so this reads only the kernel's descriptions and the names of links.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Outcome, print};

const AIOC: &str = "1209:7388";
const C_MEDIA: &str = "0d8c:";
/// The start of a USB ID, and what it may be.
const KNOWN: [(&str, &str); 3] = [
    (AIOC, "an AIOC"),
    ("10c4:ea60", "a CP210x, as in a Digirig"),
    (C_MEDIA, "a CM108 or its like, as in a Digirig"),
];

pub fn run() -> Outcome {
    print(&report(Path::new("/")))
}

fn report(root: &Path) -> String {
    let sections = [
        ("Serial ports", serial_ports(root)),
        ("CM108 pins", cm108_pins(root)),
        ("Sound cards", sound_cards(root)),
    ];
    let sections = sections.map(|(title, devices)| match devices.is_empty() {
        true => format!("{title}\n  none\n"),
        false => format!("{title}\n{}", devices.concat()),
    });
    sections.join("\n")
}

fn serial_ports(root: &Path) -> Vec<String> {
    let ports = entries(&root.join("sys/class/tty")).into_iter();
    // Consoles have no device, and type 0 is a place that the driver keeps for a missing UART.
    ports
        .filter(|(_, port)| port.join("device").exists() && read(port, "type") != "0")
        .map(|(name, port)| {
            let path = stable_name(root, "dev/serial/by-id", &name);
            describe("port", &path, &format!("/dev/{name}"), Usb::of(&port))
        })
        .collect()
}

fn cm108_pins(root: &Path) -> Vec<String> {
    let nodes = entries(&root.join("sys/class/hidraw")).into_iter();
    nodes
        .filter_map(|(name, node)| {
            let usb = Usb::of(&node).filter(|usb| usb.id == AIOC || usb.id.starts_with(C_MEDIA))?;
            let path = stable_name(root, "dev/cm108", &name);
            Some(describe("hid", &path, &format!("/dev/{name}"), Some(usb)))
        })
        .collect()
}

fn sound_cards(root: &Path) -> Vec<String> {
    let nodes = entries(&root.join("sys/class/sound"));
    let cards = nodes.iter().filter_map(|(name, card)| {
        let number = name.strip_prefix("card")?;
        let streams = format!("pcmC{number}D");
        let can = |way| (nodes.iter()).any(|(n, _)| n.starts_with(&streams) && n.ends_with(way));
        let lack = match (can('c'), can('p')) {
            (true, true) => "",
            (false, _) => ", which cannot record",
            (_, false) => ", which cannot play",
        };
        let device = format!("plughw:CARD={}", read(card, "id"));
        let place = format!("card {number}{lack}");
        Some(describe("device", &device, &place, Usb::of(card)))
    });
    cards.collect()
}

/// A line for the configuration, and under it what the device is.
fn describe(key: &str, value: &str, place: &str, usb: Option<Usb>) -> String {
    let mut text = format!("  {key} = {value:?}\n");
    if place != value {
        text += &format!("      now {place}\n");
    }
    if let Some(Usb { id, socket, name }) = usb {
        text += &format!("      USB {id} at {socket}: {name}\n");
        if let Some((_, what)) = KNOWN.iter().find(|(start, _)| id.starts_with(start)) {
            text += &format!("      {what}\n");
        }
    }
    text
}

struct Usb {
    id: String,
    /// Such as `1-1.2`. The parts of one interface are at the same socket, or at one hub.
    socket: String,
    name: String,
}

impl Usb {
    fn of(node: &Path) -> Option<Self> {
        let device = node.join("device").canonicalize().ok()?;
        let usb = device.ancestors().find(|up| up.join("idVendor").exists())?;
        let name = [read(usb, "manufacturer"), read(usb, "product")].join(" ");
        Some(Self {
            id: [read(usb, "idVendor"), read(usb, "idProduct")].join(":"),
            socket: usb.file_name()?.to_string_lossy().into_owned(),
            name: name.trim().to_owned(),
        })
    }
}

/// The link in `folder` that leads to a device, or else the device's own path.
fn stable_name(root: &Path, folder: &str, device: &str) -> String {
    let mut links = entries(&root.join(folder)).into_iter();
    match links.find(|(_, link)| link.read_link().is_ok_and(|to| to.ends_with(device))) {
        Some((link, _)) => format!("/{folder}/{link}"),
        None => format!("/dev/{device}"),
    }
}

/// Names and paths, with `ttyUSB2` before `ttyUSB10`. A missing folder is empty.
fn entries(folder: &Path) -> Vec<(String, PathBuf)> {
    let found = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut all = Vec::from_iter(found.map(|e| (e.file_name().to_string_lossy().into(), e.path())));
    all.sort_by_cached_key(|(name, _): &(String, _)| {
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        (stem.to_owned(), name.len(), name.clone())
    });
    all
}

/// A device chooses its own names, so they must not be able to steer the terminal.
fn read(folder: &Path, attribute: &str) -> String {
    let bytes = fs::read(folder.join(attribute)).unwrap_or_default();
    String::from_utf8_lossy(&bytes).replace(char::is_control, "")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `path=content` is a file, and `path>target` a link. There is no device node to open.
    const TREE: &str = "\
        sys/devices/1-1.1/idVendor=10c4
        sys/devices/1-1.1/idProduct=ea60
        sys/devices/1-1.1/product=CP2102N\x1b
        sys/devices/1-1.1/1-1.1:1.0/ttyUSB0/uevent=
        sys/devices/1-1.2/idVendor=0d8c
        sys/devices/1-1.2/idProduct=013c
        sys/devices/1-1.2/manufacturer=C-Media
        sys/devices/1-1.2/product=Sound
        sys/devices/1-1.2/1-1.2:1.3/uevent=
        sys/devices/1-2/idVendor=046d
        sys/devices/uart/uevent=
        sys/class/tty/tty1/dev=4:1
        sys/class/tty/ttyS0/type=4
        sys/class/tty/ttyS0/device>sys/devices/uart
        sys/class/tty/ttyS1/type=0
        sys/class/tty/ttyS1/device>sys/devices/uart
        sys/class/tty/ttyUSB0/device>sys/devices/1-1.1/1-1.1:1.0/ttyUSB0
        dev/serial/by-id/usb-CP2102N-port0>dev/ttyUSB0
        sys/class/hidraw/hidraw0/device>sys/devices/1-2
        sys/class/hidraw/hidraw1/device>sys/devices/1-1.2/1-1.2:1.3
        sys/class/sound/card1/id=Device
        sys/class/sound/card1/device>sys/devices/1-1.2/1-1.2:1.3
        sys/class/sound/pcmC1D0c/dev=
        sys/class/sound/pcmC1D0p/dev=
        sys/class/sound/card10/id=HDMI
        sys/class/sound/pcmC10D3p/dev=";

    const REPORT: &str = r#"Serial ports
  port = "/dev/ttyS0"
  port = "/dev/serial/by-id/usb-CP2102N-port0"
      now /dev/ttyUSB0
      USB 10c4:ea60 at 1-1.1: CP2102N
      a CP210x, as in a Digirig

CM108 pins
  hid = "/dev/hidraw1"
      USB 0d8c:013c at 1-1.2: C-Media Sound
      a CM108 or its like, as in a Digirig

Sound cards
  device = "plughw:CARD=Device"
      now card 1
      USB 0d8c:013c at 1-1.2: C-Media Sound
      a CM108 or its like, as in a Digirig
  device = "plughw:CARD=HDMI"
      now card 10, which cannot record
"#;

    #[test]
    fn real_devices_are_listed_by_their_stable_names() {
        let root = tempfile::tempdir().unwrap();
        assert_eq!(report(root.path()).matches("  none\n").count(), 3);
        for line in TREE.lines().map(str::trim_start) {
            let (path, value) = line.split_once(['=', '>']).unwrap();
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            match line.contains('>') {
                true => std::os::unix::fs::symlink(root.path().join(value), path).unwrap(),
                false => fs::write(path, format!("{value}\n")).unwrap(),
            }
        }
        assert_eq!(report(root.path()), REPORT);
    }
}

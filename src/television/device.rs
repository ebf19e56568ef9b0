//! What the node says of itself as an HDHomeRun tuner.

use crate::settings::Settings;
use quick_xml::escape::escape;

/// Clients take this for the most streams that they may open.
pub const TUNERS: u8 = 32;
pub const MODEL: &str = "HDHR4-2US";
/// What HDHomeRun's own tuners are to UPnP.
pub const DEVICE_TYPE: &str = "urn:schemas-upnp-org:device:MediaServer:1";

#[derive(Clone, Copy)]
pub struct Device {
    pub id: u32,
}

/// Makes an id's last digit the check digit of the others, without which HDHomeRun's library will not ask for it.
fn with_check_digit(id: u32) -> u32 {
    const SUBSTITUTES: [u32; 16] = [0xA, 0x5, 0xF, 0x6, 0x7, 0xC, 0x1, 0xB, 0x9, 0x2, 0x8, 0xD, 0x4, 0x3, 0xE, 0x0];
    let others = id & !0xF;
    let of_byte = |byte: u8| SUBSTITUTES[usize::from(byte >> 4)] ^ u32::from(byte & 0xF);
    others | others.to_be_bytes().into_iter().fold(0, |check, byte| check ^ of_byte(byte))
}

impl Device {
    pub fn of(settings: &Settings) -> Self {
        let host = std::fs::read_to_string("/proc/sys/kernel/hostname").unwrap_or_default();
        let id = crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2).checksum(format!("{host}{}", *settings.listen).as_bytes());
        // Media servers know a tuner that was added by hand by its id, so that changes only for those who ask for discovery.
        Self { id: if settings.discovery { with_check_digit(id) } else { id } }
    }

    /// Its unique device name. The rest of the UUID is a constant of avtd's.
    pub fn udn(self) -> String {
        format!("uuid:{:08x}-5c1d-4a76-9d7e-61767464a7d0", self.id)
    }

    /// UPnP Device Architecture 1.0, 2.1.
    pub fn description(self, base_url: &str) -> String {
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
             <root xmlns=\"urn:schemas-upnp-org:device-1-0\">\n\
             <specVersion><major>1</major><minor>0</minor></specVersion>\n\
             <URLBase>{}</URLBase>\n\
             <device>\n\
             <deviceType>{DEVICE_TYPE}</deviceType>\n\
             <friendlyName>avtd</friendlyName>\n\
             <manufacturer>Silicondust</manufacturer>\n\
             <modelName>{MODEL}</modelName>\n\
             <modelNumber>{MODEL}</modelNumber>\n\
             <serialNumber>{:08X}</serialNumber>\n\
             <UDN>{}</UDN>\n\
             </device>\n\
             </root>\n",
            escape(base_url),
            self.id,
            self.udn(),
        )
    }
}

//! The numbers by which one header names the next, and the sizes that several layers have to know.

pub(super) const UDP_HEADER_BYTES: usize = 8;
pub(super) const IPV6_HEADER_BYTES: usize = 40;

/// From tcpdump.org's list of link-layer header types.
pub(super) mod link_type {
    pub const NULL: u32 = 0;
    pub const ETHERNET: u32 = 1;
    pub const PPP: u32 = 9;
    /// What most systems call raw IP internally, and some write into files.
    pub const RAW_ON_MOST_SYSTEMS: u32 = 12;
    pub const RAW_ON_OPENBSD: u32 = 14;
    pub const PPP_HDLC: u32 = 50;
    pub const PPP_ETHER: u32 = 51;
    pub const RAW: u32 = 101;
    pub const CISCO_HDLC: u32 = 104;
    pub const IEEE802_11: u32 = 105;
    pub const LOOP: u32 = 108;
    pub const LINUX_SLL: u32 = 113;
    pub const PRISM: u32 = 119;
    pub const RADIOTAP: u32 = 127;
    /// A number for private use, which macOS writes for PKTAP.
    pub const USER2: u32 = 149;
    pub const AVS: u32 = 163;
    pub const PPI: u32 = 192;
    pub const IPV4: u32 = 228;
    pub const IPV6: u32 = 229;
    pub const NFLOG: u32 = 239;
    pub const PKTAP: u32 = 258;
    pub const LINUX_SLL2: u32 = 276;
}

pub(super) mod ether_type {
    /// Up to here, the field is the length of an IEEE 802.3 frame.
    pub const LONGEST_LENGTH: u16 = 1500;
    pub const IPV4: u16 = 0x0800;
    pub const ERSPAN_III: u16 = 0x22EB;
    pub const BRIDGED_ETHERNET: u16 = 0x6558;
    pub const VLAN: u16 = 0x8100;
    pub const IPV6: u16 = 0x86DD;
    pub const PPP: u16 = 0x880B;
    pub const MPLS: u16 = 0x8847;
    pub const MPLS_MULTICAST: u16 = 0x8848;
    pub const PPPOE_SESSION: u16 = 0x8864;
    pub const SERVICE_VLAN: u16 = 0x88A8;
    /// Types I and II.
    pub const ERSPAN: u16 = 0x88BE;
    pub const MACSEC: u16 = 0x88E5;
    pub const OLD_SERVICE_VLAN: u16 = 0x9100;
    /// ARP, wake-on-LAN, RARP, flow control, LACP, PPPoE discovery, EAPOL, LLDP, PTP and the loopback test.
    pub const CONTROL: [u16; 10] = [0x0806, 0x0842, 0x8035, 0x8808, 0x8809, 0x8863, 0x888E, 0x88CC, 0x88F7, 0x9000];
}

pub(super) mod protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const IPV4: u8 = 4;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const IPV6: u8 = 41;
    pub const ROUTING: u8 = 43;
    pub const FRAGMENT: u8 = 44;
    pub const GRE: u8 = 47;
    pub const ESP: u8 = 50;
    pub const AUTHENTICATION: u8 = 51;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const MPLS: u8 = 137;
    /// Under segment routing (RFC 8986).
    pub const ETHERNET: u8 = 143;
    /// ICMP, IGMP, ICMPv6, no next header, EIGRP, OSPF, PIM and VRRP.
    pub const CONTROL: [u8; 8] = [1, 2, 58, 59, 88, 89, 103, 112];
}

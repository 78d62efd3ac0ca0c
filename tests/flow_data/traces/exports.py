"""Small exports in the shapes that tools write, each with the flows that it holds."""

from flow_data.keys import FlowKey

A, B, A6, B6 = "10.0.0.1", "10.0.0.2", "2001:db8::1", "2001:db8::2"
OUT, BACK = FlowKey(A, B, 6, 51000, 443), FlowKey(B, A, 6, 443, 51000)
DNS, PING, PING6 = FlowKey(A6, B6, 17, 5353, 53), FlowKey(A, B, 1, 0, 0), FlowKey(A6, B6, 58, 0, 0)

_ZEEK = "ts uid id.orig_h id.orig_p id.resp_h id.resp_p proto duration orig_pkts resp_pkts"
_TSHARK = (
    "frame.number frame.time_epoch ip.src ip.dst ipv6.src ipv6.dst ip.proto ipv6.nxt "
    "tcp.srcport tcp.dstport udp.srcport udp.dstport frame.len\n"
).replace(" ", "\t")
_TSHARK_ROWS = f"""\
1|1700000000.000000000|||||||||||60
2|1700000000.000000000|{A}|{B}|||6||51000|443|||74
3|1700000000.500000000|{B}|{A}|||6||443|51000|||74
4|1700000001.000000000|||{A6}|{B6}||17|||5353|53|90
5|1700000002.000000000|{A},{B}|{B},{A}|||1,17||||53|999|120
6|1700000003.000000000|{A},9.9.9.9|{B},8.8.8.8|||17,6||1|2|53,123|4789|120
7|1700000004.000000000|{A}|{B}|{A6}|{B6}|41|6|1|2|||120
""".replace("|", "\t")
_TSHARK_FLOWS = dict.fromkeys([OUT, BACK, DNS, PING, FlowKey(A, B, 41, 0, 0)], 1)
_AWS_ROWS = f"""\
2 123456789012 eni-0a - - - - - - - 1700000000 1700000060 - NODATA
2 123456789012 eni-0a {A} {B} 51000 443 6 3 160 1700000000 1700000060 ACCEPT OK
2 123456789012 eni-0a {B} {A} 443 51000 6 2 160 1700000010 1700000020 REJECT OK
"""

# By name: the text, the flows, the rows skipped, and the seconds from first packet to last.
EXPORTS = {
    "wireshark": (
        f'''"No.","Time","Source","Destination","Protocol","Length","Info"
"1","0.000000","{A}","{B}","TCP","74","51000  >  443 [SYN] Seq=0"
"2","0.100000","{B}","{A}","TCP","74","[TCP Retransmission] https(443) → 51000 [SYN, ACK]"
"3","0.200000","{A}","{B}","TLSv1.3","583","Client Hello, ""quoted"""
"4","0.300000","Cisco_4f:8e:f2","Broadcast","ARP","60","Who has {A}? Tell {B}"
"5","0.350000","Cisco_4f:8e:f2","CDP/VTP/DTP/PAgP/UDLD","DTP","60","Dynamic Trunk Protocol"
"6","0.400000","{A6}","{B6}","UDP","90","5353 → 53 Len=28"
"7","0.500000","{A}","{B}","ICMP","98","Echo (ping) request"
"8","0.600000","{A}","{B}","IPv4","98","Fragmented IP protocol (proto=UDP 17, off=1480, ID=1)"
''',
        dict.fromkeys([OUT, BACK, FlowKey(A, B, 6), DNS, PING, FlowKey(A, B, 17, 0, 0)], 1),
        {"not_ip": 2},
        0.6,
    ),
    "tshark": (
        _TSHARK + _TSHARK_ROWS,
        _TSHARK_FLOWS | {FlowKey(A, B, 17, 53, 4789): 1},
        {"no_address": 1},
        4,
    ),
    "tshark, no header": (
        _TSHARK_ROWS,
        _TSHARK_FLOWS | {FlowKey(A, B, 17): 1},
        {"no_address": 1},
        4,
    ),
    "tshark, a length before the ports": (
        f"0.000000000,{A},{B},6,74,51000,443\n1.000000000,{B},{A},6,60,443,51000\n",
        {OUT: 1, BACK: 1},
        {},
        1,
    ),
    "nfdump 1.6": (
        f"""ts,te,td,sa,da,sp,dp,pr,flg,ipkt,ibyt,opkt,obyt,tr
2023-01-25 18:35:43,2023-01-25 18:35:45,2.250,{A},{B},51000,443,TCP,...AP...,3,9,2,9,2023-01-25
2023-01-25 18:35:44,2023-01-25 18:35:33,18446744073709540.000,{A},{B},0,2048,ICMP,....,4,9,0,0,x
Summary
flows,bytes,packets,avg_bps,avg_pps,avg_bpp
2,27,9,0,0,0
""",
        {OUT: 3, BACK: 2, PING: 4},
        {},
        2.25,
    ),
    "nfdump 1.7": (
        f"""firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows
2023-11-14 23:14:50.000,9.500,6,{A},51000,{B},443,3,693,1
2023-11-14 23:14:51.000,00:00:01.000,1,{A},0,{B},8.0,4,693,1
""",
        {OUT: 3, PING: 4},
        {},
        9.5,
    ),
    "nfdump 1.6, no header": (
        f"2023-01-25 18:35:43,2023-01-25 18:35:45,2.250,{A},{B},51000,443,TCP,...,0,0,3,9,2"
        + ",0.0.0.0" * 34
        + "\n",
        {OUT: 3, BACK: 2},
        {},
        2.25,
    ),
    "nfdump 1.7, no header": (
        f"2023-11-14 23:14:50.000,9.500,6,{A},51000,{B},443,3,693,1\n",
        {OUT: 3},
        {},
        9.5,
    ),
    "nfdump json": (
        f"""[
{{
	"first" : "2011-03-18T19:06:08.000", "last" : "2011-03-18T19:06:09.500", "in_packets" : 3,
	"proto" : 6, "src_port" : 51000, "dst_port" : 443, "src4_addr" : "{A}", "dst4_addr" : "{B}"
}},
{{
	"first" : "2011-03-18T19:06:08.000", "last" : "2011-03-18T19:06:08.000", "in_packets" : 1,
	"proto" : 58, "icmp_type" : 128, "src6_addr" : "{A6}", "dst6_addr" : "{B6}"
}}
]
""",
        {OUT: 3, PING6: 1},
        {},
        1.5,
    ),
    "zeek": (
        f"""#separator \\x09
#fields {_ZEEK}
#types time string addr port addr port enum interval count count
1700000005.000000 C1 {A6} 128 {B6} 129 icmp - 1 0
1700000000.000000 C2 {A} 51000 {B} 443 tcp 7.500000 3 2
1700000001.000000 C3 {A} 1 {B} 2 tcp - - -
#close 2023-11-14-22-13-27
""".replace(" ", "\t"),
        {OUT: 3, BACK: 2, PING6: 1},
        {"no_data": 1},
        7.5,
    ),
    "zeek json": (
        f'{{"ts":"2023-11-14T22:13:25.000000Z","id.orig_h":"{A6}","id.orig_p":128,'
        f'"id.resp_h":"{B6}","id.resp_p":129,"proto":"icmp","orig_pkts":1,"resp_pkts":0}}\n'
        f'{{"ts":1700000000000,"id":{{"orig_h":"{A}","orig_p":51000,"resp_h":"{B}","resp_p":443}},'
        '"proto":"tcp","duration":7.5e0,"orig_pkts":3,"resp_pkts":2,"tunnel_parents":[]}\n'
        f'{{"ts":1700000001.5,"id.orig_h":"{A}","id.resp_h":"{B}","proto":"tcp"}}\n',
        {OUT: 3, BACK: 2, PING6: 1},
        {"no_data": 1},
        7.5,
    ),
    "argus": (
        f"""StartTime,Flgs,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,TotPkts,State,SrcPkts,Dur
23:59:58.000000,          ,man,0,0,,0,0,0,STA,0,0.000000
23:59:59.000000, e        ,tcp,{A},0xc738,  <?>,{B},443,5,CON,3,2.000000
23:59:59.500000, e        ,arp,{A},,  who,{B},,1,INT,1,0.000000
00:00:02.000000, e        ,icmp,{A},0x0008,   ->,{B},0xca04,1,ECO,1,0.000000
00:00:02.000000, e        ,ipv6-icmp,{A6},0x0080,   ->,{B6},0x0000,1,ECO,1,0.000000
""",
        {OUT: 3, BACK: 2, PING: 1, PING6: 1},
        {"not_ip": 2},
        3,
    ),
    "aws, no header": (_AWS_ROWS, {OUT: 3, BACK: 2}, {"no_data": 1}, 60),
    "aws, custom": (
        f"""end pkt-srcaddr dstport dstaddr packets log-status srcaddr start protocol srcport
1700000060 - - - - SKIPDATA - 1700000000 - -
1700000030 {A} 443 {B} 3 OK 9.9.9.9 1700000000 6 51000
""",
        {OUT: 3},
        {"no_data": 1},
        30,
    ),
    "ipfix names": (
        f"""flowStartMilliseconds,flowEndMilliseconds,sourceIPv4Address,destinationIPv4Address,\
sourceIPv6Address,destinationIPv6Address,protocolIdentifier,sourceTransportPort,\
destinationTransportPort,packetDeltaCount
1700000000000,1700000000250,{A},{B},::,::,6,51000,443,3
1700000000000,1700000000000,0.0.0.0,0.0.0.0,{A6},{B6},17,5353,53,1
""",
        {OUT: 3, DNS: 1},
        {},
        0.25,
    ),
    "general": (
        f"""Date,Time,Source,Destination,Protocol,Packets,Duration (ms)
25 Jan 2024,11:59:59 PM,{A}:51000,{B}:443,TCP,"1,234",1500
26 Jan 2024,12:00:02 AM,[{A6}]:5353,[{B6}]:53,udp,1.0,0
""",
        {OUT: 1234, DNS: 1},
        {},
        3,
    ),
}

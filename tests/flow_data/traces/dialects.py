"""One conversation as each known exporter writes it: 30 packets out and 20 back, over 8 s."""

import json

from tests.flow_data.traces.exports import BACK, OUT, A, B

BOTH, ONE_WAY = {OUT: (30, 3000), BACK: (20, 9000)}, {OUT: (30, 3000)}
T, ISO, ISO_END = 1_710_000_000, "2024-03-09T16:00:00Z", "2024-03-09T16:00:08Z"


def lines(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def aws(interface="eni-01", packets=30, start=T, end=T + 8):
    counts = f"{packets} {100 * packets}"
    return f"2 123456789012 {interface} {A} {B} 51000 443 6 {counts} {start} {end} ACCEPT OK"


def zeek(uid="C1", out=30, back=20, duration=8, **more):
    ends = {"id.orig_h": A, "id.orig_p": 51000, "id.resp_h": B, "id.resp_p": 443, "proto": "tcp"}
    counts = {"orig_pkts": out, "orig_ip_bytes": 100 * out, "orig_bytes": 60 * out}
    counts |= {"resp_pkts": back, "resp_ip_bytes": 450 * back}
    return {"ts": T, "uid": uid, "duration": duration} | ends | counts | more


def goflow2(**more):
    ends = {"src_addr": A, "dst_addr": B, "proto": "TCP", "src_port": 51000, "dst_port": 443}
    times = {"time_flow_start_ns": T * 10**9, "time_flow_end_ns": (T + 8) * 10**9}
    counts = {"packets": 3, "bytes": 300, "sampling_rate": 10, "sampler_address": "192.0.2.9"}
    return {"time_received_ns": (T + 60) * 10**9} | ends | times | counts | more


def _gcp(reporter):
    ends = {"src_ip": A, "dest_ip": B, "src_port": 51000, "dest_port": 443, "protocol": 6}
    record = {"connection": ends, "packets_sent": "30", "bytes_sent": "3000", "reporter": reporter}
    return {"jsonPayload": record | {"start_time": ISO, "end_time": ISO_END}, "timestamp": ISO}


def _azure(mac, *tuples):
    groups = [{"rule": "any", "flowTuples": list(tuples)}]
    return {"time": ISO, "macAddress": mac, "flowRecords": {"flows": [{"flowGroups": groups}]}}


def _calico(reporter, out, into):
    ends = {"source_ip": A, "dest_ip": B, "source_port": 51000, "dest_port": 443, "proto": "tcp"}
    counts = {
        "packets_out": out[0],
        "bytes_out": out[1],
        "packets_in": into[0],
        "bytes_in": into[1],
    }
    return {"start_time": T, "end_time": T + 8, "reporter": reporter} | ends | counts


def _eve(kind, turned=False, **more):
    ends = {"src_ip": A, "src_port": 51000, "dest_ip": B, "dest_port": 443}
    if turned:
        ends = {"src_ip": B, "src_port": 443, "dest_ip": A, "dest_port": 51000}
    return {"timestamp": ISO_END, "flow_id": 42, "event_type": kind, "proto": "TCP"} | ends | more


def _ecs(out, back, end=ISO_END, **more):
    return {
        "@timestamp": end,
        "event": {"start": ISO, "end": end},
        "source": {"ip": A, "port": 51000, "packets": out, "bytes": 100 * out},
        "destination": {"ip": B, "port": 443, "packets": back, "bytes": 450 * back},
        "network": {"transport": "tcp"},
    } | more


def _fortigate(second, out, back):
    return (
        f'<189>date=2024-03-09 time=16:00:0{second} devname="fw one" logid="0000000020" '
        f"srcip={A} srcport=51000 dstip={B} dstport=443 sessionid=7 proto=6 transport=61000 "
        f"duration={second} sentbyte={100 * out} rcvdbyte={450 * back} "
        f"sentpkt={out} rcvdpkt={back}\n"
    )


def _conntrack(out, back, before="tcp      6 299 ESTABLISHED"):
    return (
        f"{before} src={A} dst={B} sport=51000 dport=443 packets={out} bytes={100 * out} src={B} "
        f"dst=192.0.2.7 sport=443 dport=61000 packets={back} bytes={450 * back} [ASSURED] mark=0\n"
    )


def _palo_alto(out, back, seconds):
    sizes = f"{100 * out + 450 * back},{100 * out},{450 * back},{out + back}"
    return (
        f"<14>Mar  9 16:00:09 fw 1,2024/03/09 16:00:09,0070,TRAFFIC,end,2561,2024/03/09 16:00:09,"
        f'{A},{B},0.0.0.0,0.0.0.0,"web, out",,,ssl,vsys1,in,out,e1,e2,log,,77,1,51000,443,0,0,0x0,'
        f"tcp,allow,{sizes},2024/03/09 16:00:00,{seconds},any,,1,0x0,NL,NL,,{out},{back},tcp-fin\n"
    )


_EVE_SPAN = {"start": ISO, "end": ISO_END}
_EVE_FLOW = _EVE_SPAN | {"pkts_toserver": 30, "bytes_toserver": 3000}
_EVE_FLOW |= {"pkts_toclient": 20, "bytes_toclient": 9000}
_SFLOW = f"FLOW,192.0.2.9,1,2,0200000000aa,0200000000bb,0x0800,1,1,{A},{B},6,0x00,64,51000,443,0x18"
_SAMPLE = {"srcIP": A, "dstIP": B, "IPProtocol": "6", "TCPSrcPort": "51000", "TCPDstPort": "443"}
_IPFIX = (
    "sourceIPv4Address,destinationIPv4Address,protocolIdentifier,sourceTransportPort,"
    "destinationTransportPort,flowStartMilliseconds,flowEndMilliseconds"
)
_ENDS = f"{A},{B},6,51000,443"
_V9 = "IPV4_SRC_ADDR,IPV4_DST_ADDR,PROTOCOL,L4_SRC_PORT,L4_DST_PORT,FIRST_SWITCHED,LAST_SWITCHED"
_PMACCT = "SRC_IP,DST_IP,PROTOCOL,SRC_PORT,DST_PORT,SAMPLING_RATE,TIMESTAMP_START,TIMESTAMP_END"
_PURGE = (
    f"--START (71)--\n{_PMACCT},PACKETS,BYTES\n"
    f"{A},{B},tcp,51000,443,5,2024-03-09 16:00:00.0,2024-03-09 16:00:08.0,3,300\n--END (71)--\n"
)

# By name: the text, its dialect, each flow's packets and bytes, and the seconds of the replay.
DIALECTS = {
    "zeek, interim": (lines(zeek(out=9, back=2, duration=3), zeek()), "zeek", BOTH, 8),
    "zeek, interim last": (lines(zeek(), zeek(out=9, back=2, duration=3)), "zeek", BOTH, 8),
    "zeek, a port used again": (lines(zeek("C1", 10, 5), zeek("C2", 20, 15)), "zeek", BOTH, 8),
    "suricata": (
        lines(
            {"timestamp": ISO, "event_type": "stats", "stats": {"decoder": {"pkts": 999}}},
            _eve("dns", dns={"answers": [{"rdata": A}]}),
            _eve("alert", turned=True, flow=_EVE_FLOW),
            _eve("flow", flow=_EVE_FLOW),
            _eve("netflow", netflow=_EVE_SPAN | {"pkts": 30, "bytes": 3000}),
            _eve("netflow", True, netflow=_EVE_SPAN | {"pkts": 20, "bytes": 9000}),
        ),
        "suricata", BOTH, 8,
    ),
    "suricata, nested": (lines({"event": _eve("flow", flow=_EVE_FLOW)}), "suricata", BOTH, 8),
    "argus, over new year": (
        "StartTime,Dur,Proto,SrcAddr,Sport,Dir,DstAddr,Dport,TotPkts,SrcPkts,TotBytes,SrcBytes\n"
        f"12/31.23:59:57.000000,1,tcp,{A},51000,->,{B},443,25,15,6000,1500\n"
        f"01/01.00:00:04.000000,1,tcp,{A},51000,->,{B},443,25,15,6000,1500\n",
        "argus", BOTH, 8,
    ),
    "argus, json": (
        f'{{"ArgusData": [\n{{"stime": "{T}.0", "dur": 8, "proto": "tcp", "saddr": "{A}", '
        f'"sport": 51000, "daddr": "{B}", "dport": 443, "spkts": 30, "dpkts": 20, "sbytes": 3000, '
        '"dbytes": 9000}\n]}\n',
        "argus", BOTH, 8,
    ),
    "aws, two interfaces": (
        f"{aws()}\n{aws('eni-02', 11, T + 2, T + 4)}\n{aws('eni-02', 19, T + 4, T + 7)}\n",
        "aws", ONE_WAY, 8,
    ),
    "aws, version 5 behind nat": (
        aws().replace(A, "10.9.9.9").replace("2", "5", 1)
        + f" vpc-1 subnet-1 - 3 IPv4 {A} {B} us-east-1 use1-az1 - - - - ingress -\n",
        "aws", ONE_WAY, 8,
    ),
    "aws, cloudwatch's csv": (f'@timestamp,@message\n{ISO},"{aws()}"\n', "aws", ONE_WAY, 8),
    "aws, cloudwatch's export": (f"{ISO} {aws()}\n", "aws", ONE_WAY, 8),
    "aws, cloudwatch's json": (
        json.dumps({"events": [{"timestamp": 1, "message": aws()}], "nextToken": "f/1"}, indent=1),
        "aws", ONE_WAY, 8,
    ),
    "gcp": (json.dumps([_gcp("SRC"), _gcp("DEST")], indent=2), "gcp", ONE_WAY, 8),
    "azure, virtual network": (
        json.dumps({"records": [
            _azure("0A", f"{T}000,{A},{B},51000,443,6,O,B,NX,0,0,0,0"),
            _azure("0A", f"{T}000,{A},{B},51000,443,6,O,C,NX,10,1000,5,2250"),
            _azure("0A", f"{T + 8}000,{A},{B},51000,443,6,O,E,NX,20,2000,15,6750"),
            _azure("0B", f"{T + 8}000,{A},{B},51000,443,6,I,E,NX,30,3000,20,9000"),
        ]}),
        "azure", BOTH, 8,
    ),
    "azure, security group": (
        lines(_azure("0A", f"{T},{A},{B},51000,443,T,O,A,E,30,3000,20,9000")), "azure", BOTH, 0,
    ),
    "calico": (
        lines(_calico("dst", (20, 9000), (30, 3000)), _calico("src", (30, 3000), (20, 9000))),
        "calico", BOTH, 8,
    ),
    "goflow2": (lines(goflow2()), "goflow2", ONE_WAY, 8),
    "goflow2, text": (" ".join(f"{k}={v}" for k, v in goflow2().items()), "goflow2", ONE_WAY, 8),
    "pmacct, csv": (_PURGE * 2, "pmacct", ONE_WAY, 8),
    "pmacct, bins": (
        lines(
            {"event_type": "purge_init", "writer_id": "print/71"},
            {"event_type": "purge", "ip_src": A, "ip_dst": B, "port_src": 51000, "port_dst": 443}
            | {"ip_proto": "tcp", "packets": 30, "bytes": 3000}
            | {"stamp_inserted": "2024-03-09 16:00:00", "stamp_updated": "2024-03-09 16:05:02"},
        ),
        "pmacct", ONE_WAY, 300,
    ),
    "sflowtool -l": (
        f"CNTR,192.0.2.9,1,6,1000000000,1,3{',0' * 14}\n{_SFLOW},118,100,10\n{_SFLOW},118,100,20\n",
        "sflowtool", ONE_WAY, 0.029,
    ),
    "sflowtool -J": (
        lines({"unixSecondsUTC": str(T), "samples": [
            {"meanSkipCount": "30", "elements": [_SAMPLE | {"IPSize": "100"}]}
        ]}),
        "sflowtool", ONE_WAY, 0,
    ),
    "ipfix, totals": (
        f"{_IPFIX},packetTotalCount,octetTotalCount\n{_ENDS},{T}000,{T + 2}000,4,400\n"
        f"{_ENDS},{T}000,{T + 5}000,12,1200\n{_ENDS},{T + 6}000,{T + 8}000,18,1800\n",
        "ipfix", ONE_WAY, 8,
    ),
    "ipfix, 1 taken and 9 passed over": (
        f"{_IPFIX},packetTotalCount,packetDeltaCount,octetDeltaCount,samplingPacketInterval,"
        f"samplingPacketSpace\n{_ENDS},{T}000,{T + 8}000,77,3,300,1,9\n",
        "ipfix", ONE_WAY, 8,
    ),
    "netflow, uptime that wraps": (
        f"{_V9},IN_PKTS,IN_BYTES,OUT_PKTS,OUT_BYTES\n{_ENDS},{2**32 - 3000},5000,30,3000,20,9000\n",
        "netflow", BOTH, 8,
    ),
    "netflow, uptime like a date": (
        f"{_V9},IN_PKTS,IN_BYTES\n{_ENDS},{T},{T + 8000},30,3000\n", "netflow", ONE_WAY, 8,
    ),
    "netflow, egress repeated": (
        f"{_V9},IN_PKTS,IN_BYTES,OUT_PKTS,OUT_BYTES\n{_ENDS},{T},{T + 8},30,3000,30,3000\n",
        "netflow", ONE_WAY, 8,
    ),
    "packetbeat": (
        lines(
            _ecs(7, 1, "2024-03-09T16:00:03Z", flow={"id": "x", "final": False}),
            _ecs(30, 20, flow={"id": "x", "final": True}),
        ),
        "packetbeat", BOTH, 8,
    ),
    "elasticsearch's reply": (
        json.dumps({"took": 1, "hits": {"hits": [{"_source": _ecs(15, 10)}] * 2}}), "ecs", BOTH, 8,
    ),
    "palo alto, syslog": (
        _palo_alto(3, 2, 0) + "Mar  9 16:00:09 fw 1,,,SYSTEM,general\n" + _palo_alto(30, 20, 8),
        "paloalto", BOTH, 8,
    ),
    "fortigate": (_fortigate(3, 9, 2) + _fortigate(8, 30, 20), "fortigate", BOTH, 8),
    "conntrack, listed twice": (_conntrack(9, 2) + _conntrack(30, 20), "conntrack", BOTH, 1),
    "conntrack, events": (
        _conntrack(10, 5, f"[{T}.000000]\t[DESTROY] tcp      6")
        + _conntrack(2, 1, f"[{T + 1}.000000]\t [UPDATE] tcp      6 60 SYN_RECV")
        + _conntrack(20, 15, f"[{T + 8}.000000]\t[DESTROY] tcp      6"),
        "conntrack-events", BOTH, 8,
    ),
    "flow-tools": (
        "#:unix_secs,sysuptime,dpkts,doctets,first,last,srcaddr,dstaddr,prot,srcport,dstport\n"
        f"{T},99000,30,3000,50000,58000,{_ENDS}\n",
        "flow-tools", ONE_WAY, 8,
    ),
    "key=value": (
        f'<14>1 {ISO_END} fw [x source-address="{A}" source-port="51000" destination-address="{B}" '
        'destination-port="443" protocol-id="6" packets-from-client="30" bytes-from-client="3000" '
        'packets-from-server="20" bytes-from-server="9000" elapsed-time="8"]\n',
        "guessed", BOTH, 8,
    ),
    "numbers for addresses": (
        f"srcip,dstip,proto,srcport,dstport,ts,td,pkt,byt\n167772161,167772162.0,6,51000,443,{T},8,30,3000\n",
        "guessed", ONE_WAY, 8,
    ),
    "ipv4 in ipv6 columns": (
        "SrcAddr,DstAddr,Proto,SrcPort,DstPort,Packets,Bytes,SamplingRate\n"
        f"::ffff:{A},::ffff:a00:2,6,51000,443,3,300,1:10\n",
        "guessed", ONE_WAY, 1,
    ),
    "nested under any name": (
        lines({"flow": {"src": A, "dst": B, "proto": 6, "sport": 51000, "dport": 443}}
              | {"counters": {"packets": 30, "bytes": 3000}, "dns": {"count": 5}}),
        "guessed", ONE_WAY, 1,
    ),
}  # fmt: skip

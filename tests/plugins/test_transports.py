"""The messages of the LoRaWAN servers, and the conformance of all transports."""

import json
import socket
import threading
import time

import pytest

import ewcg
import ewcg.testing
from ewcg import TransportEvent, TransportSetup
from ewcg.gateway.broker import find_mosquitto

pytest.importorskip("paho.mqtt")
EUI = "70B3D57ED0000001"
NOON = 1772366400  # 2026-03-01T12:00:00Z


def opened(name, device, is_gateway=True, **fields):
    """Return a transport that never connects, and the list of what it would publish."""
    transport, sent = ewcg.Registry().get("transport", name)(), []
    transport.open(TransportSetup("127.0.0.1:1", (device,), is_gateway, **fields))
    transport.transmit = lambda topic, data: sent.append((topic, json.loads(data))) or True
    transport._connect = lambda seconds: None
    return transport, sent


@pytest.mark.skipif(not find_mosquitto(), reason="needs mosquitto")
@pytest.mark.parametrize("name", ["mqtt", "tts", "chirpstack"])
def test_conformance(name):
    ewcg.testing.check(ewcg.Registry().get("transport", name))


def test_the_suite_catches_a_transport_that_changes_bytes():
    class Trimming(ewcg.Registry().get("transport", "mqtt")):
        def read(self, topic, payload, properties):
            return super().read(topic, payload.strip(), properties)

    if not find_mosquitto():
        pytest.skip("needs mosquitto")
    with pytest.raises(AssertionError, match="other packets"):
        ewcg.testing.checks(Trimming)[2]()


@pytest.mark.parametrize(
    ("uplink", "expected"),
    [
        ({"f_port": 7, "f_cnt": 12, "frm_payload": "AAE=", "new": 1}, ("packet", b"\0\1", 12, 7)),
        ({"f_port": 7, "frm_payload": "AAE="}, ("packet", b"\0\1", 0, 7)),
        ({"f_cnt": 3}, ("frame", b"", 3, 0)),
        ({"f_port": 224, "frm_payload": "AAE="}, ("frame", b"\0\1", 0, 224)),
        ({"f_port": "7"}, "wrong type"),
        ({"f_port": True}, "wrong type"),
        ({"f_cnt": -1}, "out of range"),
        ({"f_port": 7, "frm_payload": "é!"}, "base64"),
        ({"f_port": 7, "frm_payload": "AAE=", "app_s_key": {"key": "00"}}, "encrypted"),
        ({"received_at": "noon"}, "RFC 3339"),
        ([], "wrong type"),
    ],
)
def test_uplinks_of_the_things_stack(uplink, expected):
    transport, _ = opened("tts", "jfk", application="weather", user="weather@ttn")
    message = {"received_at": "2026-03-01T12:00:00.500000001Z", "uplink_message": uplink}
    given = "v3/weather@ttn/devices/jfk/up", json.dumps(message).encode(), {}
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            transport.read(*given)
    else:
        event = transport.read(*given)
        assert (event.kind, event.data, event.counter, event.port) == expected
        assert (event.device, event.time) == ("jfk", NOON + 0.5)


@pytest.mark.parametrize("cause", ["time", "join"])
def test_a_downlink_of_the_things_stack_replaces_the_queue_and_is_cleared_when_stale(cause):
    transport, sent = opened(
        "tts", "jfk", application="a", lifetime=0.02 if cause == "time" else 99
    )
    transport.send(TransportEvent("packet", "jfk", b"\1\2", port=7))
    downlink = {"f_port": 7, "frm_payload": "AQI=", "priority": "NORMAL"}
    assert sent == [("v3/a/devices/jfk/down/replace", {"downlinks": [downlink]})]
    time.sleep(0.03)
    if cause == "join":
        assert transport.poll(0) == [] and len(sent) == 1
        assert transport.read("v3/a/devices/jfk/join", b'{"join_accept": {}}', {}).kind == "join"
    transport.poll(0), transport.poll(0)
    assert sent[1:] == [("v3/a/devices/jfk/down/replace", {"downlinks": []})]


@pytest.mark.parametrize("zeros", [False, True])
def test_chirpstack_reads_and_writes_its_makers_json(zeros):
    api = pytest.importorskip("chirpstack_api.integration")
    from google.protobuf.json_format import MessageToJson, ParseDict

    gateway, down = opened("chirpstack", EUI, application="app", lifetime=30)
    root = f"application/app/device/{EUI.lower()}"

    def read(kind, message):
        message.device_info.dev_eui = EUI.lower()
        message.time.FromSeconds(NOON)
        text = MessageToJson(message, always_print_fields_with_no_presence=zeros)
        return gateway.read(f"{root}/event/{kind}", text.encode(), {})

    packet = TransportEvent("packet", EUI, b"\xfb\xff", time=NOON, counter=0, port=7)
    assert read("up", api.UplinkEvent(f_port=7, data=b"\xfb\xff")) == packet
    assert read("up", api.UplinkEvent(f_cnt=4)).kind == "frame"
    assert read("join", api.JoinEvent(dev_addr="01020304")).kind == "join"
    with pytest.raises(ValueError, match="not one of the devices"):
        gateway.read("application/app/device/0000000000000002/event/up", b"{}", {})

    gateway.send(packet)
    order = ParseDict(down[0][1], api.DownlinkCommand())
    assert down[0][0] == f"{root}/command/down"
    assert (order.dev_eui, order.f_port, order.data) == (EUI.lower(), 7, b"\xfb\xff")
    assert order.expires_at.ToSeconds() == pytest.approx(time.time() + 30, abs=5)

    sensor, up = opened("chirpstack", EUI, False, application="app")
    sensor.send(packet)
    assert read("up", ParseDict(up[0][1], api.UplinkEvent())) == packet
    stale = json.dumps(down[0][1] | {"expiresAt": "2020-01-01T00:00:00Z"}).encode()
    assert sensor.read(f"{root}/command/down", stale, {}) is None


@pytest.mark.parametrize(("name", "cause"), [("tts", "no device id"), ("chirpstack", "no DevEUI")])
def test_a_name_that_the_server_cannot_have_asks_for_a_table(name, cause):
    with pytest.raises(ewcg.InputError, match=f"{cause}.*--devices"):
        opened(name, "JFK", application="app")


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""])
def test_a_broker_without_mqtt_5_is_used_with_3_1_1(refusal):
    versions = []

    def serve():
        for _ in range(2):
            with listener.accept()[0] as client:
                versions.append(client.recv(999).partition(b"MQTT")[2][0])
                client.sendall(refusal if versions[-1] == 5 else b"\x20\x02\x00\x00")
                if versions[-1] == 4:
                    client.recv(999)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        transport, events = ewcg.Registry().get("transport", "mqtt")(), []
        transport.open(TransportSetup(f"127.0.0.1:{listener.getsockname()[1]}", (), True))
        for _ in range(200):
            events = events or transport.poll(0.05)
        transport.close()
    assert ([event.kind for event in events], versions) == (["up"], [5, 4])

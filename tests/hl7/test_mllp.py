from hypothesis import given
from hypothesis import strategies as st

from hrvstream.hl7.mllp import Frame, FrameReader, framed


def test_frames_are_the_same_wherever_the_bytes_are_cut():
    data = (
        b"noise"
        + framed(b"one")
        + b"\n\x0bcut"
        + framed(b"x" * 9)
        + framed(b"")
        + b"bare\x1c\r"
        + framed(b"2\r")
    )
    expected = [
        Frame(b"one"),
        Frame(b"cut", "the frame was cut short by the next one"),
        Frame(b"x" * 8, "the frame is larger than 8 bytes"),
        Frame(b"bare", "the frame does not begin with 0x0B"),
        Frame(b"2\r"),
    ]
    for at in range(len(data)):
        reader = FrameReader(8)
        assert reader.feed(data[:at]) + reader.feed(data[at:]) == expected


@given(st.lists(st.sampled_from([b"\x0b", b"\x1c", b"\r", b" ", b"a", b"bcd"]), max_size=40).map(b"".join))
def test_any_bytes_give_the_same_frames_one_by_one_and_leave_the_next_frame_whole(noise):
    data, reader = noise + framed(b"next"), FrameReader(6)
    frames = [frame for byte in data for frame in reader.feed(bytes([byte]))]
    assert frames == FrameReader(6).feed(data)
    assert frames[-1] == Frame(b"next")
    assert all(len(frame.content) <= 6 for frame in frames)

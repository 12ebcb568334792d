package wire

import (
	"bytes"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
)

func FuzzPackedEventsComeBackWhole(f *testing.F) {
	f.Add([]byte("author one signature,author two signature,author two signature,,a,aa,a"))
	f.Add(bytes.Repeat(append(make([]byte, 3*maxShared), ','), 3))
	f.Fuzz(func(t *testing.T, data []byte) {
		events := bytes.Split(data, []byte(","))
		m := &Message{Events: slices.Clone(events)}
		m.Shared = Pack(m.Events)
		frame, err := proto.Marshal(m)
		if err != nil {
			t.Fatal(err)
		}
		got, err := Unmarshal(frame, proto.UnmarshalOptions{})
		clear(frame) // A reader uses its buffer again.
		if err != nil || !slices.EqualFunc(got.Events, events, bytes.Equal) {
			t.Fatalf("%q came back as %q: %v", events, got.GetEvents(), err)
		}
	})
}

func FuzzUnmarshalAgreesWithProtobuf(f *testing.F) {
	f.Add([]byte("\x0a\x02ab\x0a\x01c\x72\x02\x01\x01"))
	f.Add([]byte("\x0a\x02ab\x50\x02\x0a\x01c\x72\x02\x03\x00"))
	f.Fuzz(func(t *testing.T, frame []byte) {
		want := new(Message)
		valid := proto.Unmarshal(frame, want) == nil && Unpack(want.Events, want.Shared) == nil
		want.Shared = nil
		if got, err := Unmarshal(frame, proto.UnmarshalOptions{}); (err == nil) != valid || (valid && !proto.Equal(got, want)) {
			t.Fatalf("got %v and %v, want %v", got, err, want)
		}
	})
}

func TestPackLeavesOnlyWhatDiffers(t *testing.T) {
	events := [][]byte{[]byte("the same author, 1, the same signature"), []byte("the same author, 2, the same signature")}
	if Pack(events); string(events[1]) != "2" {
		t.Errorf("%q is left", events[1])
	}
}

func TestASmallFrameCannotUnpackToMuch(t *testing.T) {
	const count = MaxFrame / maxShared
	events := append([][]byte{make([]byte, maxShared)}, make([][]byte, count)...)
	if Unpack(events, slices.Repeat([]uint32{maxShared}, 2*count)) == nil {
		t.Error("it unpacked to twice the size of a frame")
	}
}

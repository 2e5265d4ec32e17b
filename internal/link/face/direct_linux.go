package face

import "edged/ndn"

// SendAll is Send for several frames. What an idle stream takes at once goes from where it
// lies, with no copy in the queue. That pays for packets that lie end to end, as in a file.
func (f *Face) SendAll(frames []ndn.Frame) {
	if out := f.out.Load(); out != nil && out.takesBare(frames) {
		frames = out.writeDirect(frames)
	}
	for _, frame := range frames {
		f.Queue(frame)
	}
	f.Flush()
}

// takesBare reports whether the packets alone are what the link would carry.
func (o *outbox) takesBare(frames []ndn.Frame) bool {
	if _, isStream := o.link.(*stream); !isStream || o.face.MTU() != 0 || o.face.watch != nil {
		return false
	}
	var header [maxHeader]byte
	for i := range frames {
		if size := len(frames[i].Packet); size == 0 || size > ndn.MaxPacketSize || len(frames[i].AppendHeader(header[:0])) > 0 {
			return false
		}
	}
	return len(frames) > 0
}

// writeDirect returns the frames that it did not begin.
func (o *outbox) writeDirect(frames []ndn.Frame) (rest []ndn.Frame) {
	spare := o.claim()
	if spare == nil {
		return frames
	}
	// After an error something is left, and the write of that meets it again.
	sent, _ := o.link.write(borrow(frames))
	o.countOut(sent)
	for ; len(frames) > 0 && sent >= len(frames[0].Packet); frames = frames[1:] {
		sent -= len(frames[0].Packet)
	}

	o.mu.Lock()
	defer o.mu.Unlock()
	if o.writing = false; sent == 0 || o.closed {
		o.release(spare)
		return frames
	}
	spare.bytes, spare.sent, spare.packets = append(spare.bytes, frames[0].Packet...), sent, 1
	if spare.next, o.head = o.head, spare; o.tail == nil {
		o.tail = spare
	}
	return frames[1:]
}

// claim makes the caller the writer, if nothing waits. It returns a chunk for the
// packet that the write may stop in, since the stream could not go on without the rest.
func (o *outbox) claim() (spare *chunk) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.writing || o.head != nil {
		return nil
	}
	if made, _ := o.makeRoom(maxFrame); made {
		spare, o.head, o.tail, o.writing = o.head, nil, nil, true
	}
	return spare
}

// borrow lists the packets as chunks that no pool owns. Neighbours in memory share one.
func borrow(frames []ndn.Frame) *chunk {
	first := &chunk{bytes: frames[0].Packet}
	last := first
	for i := range frames[1:] {
		packet, beyond := frames[i+1].Packet, last.bytes[len(last.bytes):cap(last.bytes)]
		if len(beyond) >= len(packet) && &beyond[0] == &packet[0] {
			last.bytes = last.bytes[:len(last.bytes)+len(packet)]
		} else {
			last.next = &chunk{bytes: packet}
			last = last.next
		}
	}
	return first
}

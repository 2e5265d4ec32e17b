package forward

import (
	"edged/internal/router/disk"
	"edged/ndn"
)

// A packet from the drive is in no processor's cache, so copying it to a send queue
// would be most of what a hit does under the lock. It is lent to its face instead:
// its run is kept until the end of the turn, when a stream may need no copy at all.

// maxLoans bounds those of one turn.
const maxLoans = 256

type loan struct {
	run   *disk.Run
	to    *peer
	frame ndn.Frame
	// The frame's own may be gone by then, with its record.
	pitToken [ndn.MaxPitTokenSize]byte
}

type loans struct {
	list   []loan
	bytes  int64
	frames []ndn.Frame // scratch
}

// lend is outgoingData for a packet of run. A face that is short of room gets its copy
// at once, so that a drop is counted here, and the next Interest meets the true queue.
func (t *turn) lend(run *disk.Run, to *peer, frame ndn.Frame) {
	t.loans.bytes += int64(len(frame.Packet))
	if room, crowded := to.link.Room(); crowded || t.loans.bytes > room/2 || len(t.loans.list) == maxLoans {
		t.outgoingData(to, frame)
		return
	}
	run.Retain()
	t.address(to, &frame)
	t.loans.list = append(t.loans.list, loan{run: run, to: to, frame: frame})
	copy(t.loans.list[len(t.loans.list)-1].pitToken[:], frame.PitToken)
	to.counts.OutData++
	t.stats.OutData++
}

// queue does no I/O, so the lock may be held.
func (all *loans) queue() {
	for i := range all.list {
		all.list[i].to.link.Queue(all.list[i].whole())
	}
	all.end()
}

// send gives each face its frames at once. One that has lost its room or its link meanwhile counts the drop.
func (all *loans) send(faces []*peer) {
	if all.bytes == 0 {
		return
	}
	for _, to := range faces {
		for i := range all.list {
			// A turn that let go of the lock may list a face twice.
			if l := &all.list[i]; l.to == to {
				all.frames, l.to = append(all.frames, l.whole()), nil
			}
		}
		to.link.SendAll(all.frames)
		clear(all.frames)
		all.frames = all.frames[:0]
	}
	all.end()
}

func (l *loan) whole() ndn.Frame {
	l.frame.PitToken = l.pitToken[:len(l.frame.PitToken)]
	return l.frame
}

func (all *loans) end() {
	for i := range all.list {
		all.list[i].run.Release()
	}
	clear(all.list)
	all.list, all.bytes = all.list[:0], 0
}

package forward

import (
	"edged/internal/router/disk"
	"edged/ndn"
)

// A packet from the drive is in no processor's cache, so copying it to a send queue
// is most of what a hit would do under the lock. The copy waits for the end of the
// turn instead, and its run is kept until then.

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
	list  []loan
	bytes int64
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

// settle needs no lock. A face that has lost its room or its link meanwhile counts the drop.
func (all *loans) settle() {
	for i := range all.list {
		l := &all.list[i]
		l.frame.PitToken = l.pitToken[:len(l.frame.PitToken)]
		l.to.link.Queue(l.frame)
		l.run.Release()
	}
	clear(all.list)
	all.list, all.bytes = all.list[:0], 0
}

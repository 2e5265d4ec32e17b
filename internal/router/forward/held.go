package forward

import (
	"container/list"
	"time"

	"edged/internal/router/disk"
	"edged/ndn"
)

// The rest of a run is what its viewer asks for next, so the run is held in the
// buffer that it was read into until each packet has been sent. Its packets are
// copied to the memory tier only if it was read twice in a short time, or has to
// make way. A film with one viewer thus costs no copy, and pushes out nothing.

const (
	// heldPart says how much of the memory tier the runs may take: one part in so many.
	heldPart = 3
	// heldIdle is how long a run waits for its viewer.
	heldIdle = 10 * time.Second
)

// DiskBuffers is about the most that runs take beside a memory tier of that size. It is outside Go's heap.
func DiskBuffers(cacheSize int64) int64 {
	return cacheSize/heldPart + disk.Readers*disk.Batch*disk.RunMemory
}

type heldRun struct {
	at       disk.Location
	run      *disk.Run
	packets  []disk.Packet
	sent     int  // how many of them have been
	next     int  // the likeliest to be asked for
	again    bool // it was read not long ago too
	foreseen bool // it was read ahead
	used     time.Duration
	place    *list.Element
}

type heldRuns struct {
	byRun map[disk.Location]*heldRun
	order list.List // of *heldRun, the least recently used first
}

// answerFromHeld goes by the disk's index, which knows what has been replaced or
// was checked against another key.
func (t *turn) answerFromHeld(r request) bool {
	if len(t.held.byRun) == 0 {
		return false
	}
	at, found := t.onDisk(r.Interest, false)
	h := t.held.byRun[at]
	if !found || h == nil {
		return false
	}
	p := t.answerAmong(h, r)
	if p == nil {
		return false
	}
	if !p.Sent {
		t.stats.DiskHits++
	}
	t.serve(h, p, r.from, r.pitToken)
	h.used = t.now
	if t.held.order.MoveToBack(h.place); h.sent == len(h.packets) {
		t.letGo(h)
	}
	return true
}

func (t *turn) answerAmong(h *heldRun, r request) *disk.Packet {
	for i := range h.packets {
		at := (h.next + i) % len(h.packets)
		if p := &h.packets[at]; r.Matches(&ndn.Data{Name: p.Name, Wire: p.Wire}) && (!r.MustBeFresh || t.now < p.StaleAt) &&
			mayReceive(r.from, r.admittedFor, t.gate.Owner(p.Name)) {
			h.next = at + 1
			return p
		}
	}
	return nil
}

// serve sends p as a hit. Whoever has had half of a run will want the next, and so
// will whoever has come to a run that was read ahead.
func (t *turn) serve(h *heldRun, p *disk.Packet, to *peer, pitToken []byte) {
	t.stats.CacheHits++
	t.stats.Satisfied++
	if t.lend(h.run, to, ndn.Frame{Packet: p.Wire, PitToken: pitToken, IncomingFace: cacheFace}); p.Sent {
		return
	}
	p.Sent = true
	if h.sent++; h.sent == 1 {
		h.again = t.disk.Use(h.at, t.cache.Capacity())
	}
	cue := (len(h.packets) + 1) / 2
	if h.foreseen {
		cue = 1
	}
	if h.sent == cue && !p.Changing {
		t.readAhead(h.packets[len(h.packets)-1].Name)
	}
}

func (t *turn) hold(h *heldRun) {
	// An object stays out of memory, where it could come to stand before a later version.
	if len(h.packets) == 0 || h.packets[0].Changing {
		h.run.Release()
		return
	}
	if earlier := t.held.byRun[h.at]; earlier != nil {
		t.unhold(earlier)
		earlier.run.Release()
	}
	if h.sent == len(h.packets) || t.mostHeld() == 0 {
		t.spill(h)
		return
	}
	if t.held.byRun == nil {
		t.held.byRun = map[disk.Location]*heldRun{}
	}
	t.held.byRun[h.at], h.place, h.used = h, t.held.order.PushBack(h), t.now
	t.cache.Charge(disk.RunMemory)
	t.reviewHeld()
}

func (t *turn) mostHeld() int { return int(t.cache.Capacity() / heldPart / disk.RunMemory) }

// reviewHeld lets go of the runs that are too many, or idle.
func (t *turn) reviewHeld() {
	for first := t.held.order.Front(); first != nil; first = t.held.order.Front() {
		h := first.Value.(*heldRun)
		if t.held.order.Len() <= t.mostHeld() && t.now-h.used < heldIdle {
			return
		}
		t.letGo(h)
	}
}

func (t *turn) letGo(h *heldRun) {
	t.unhold(h)
	t.spill(h)
}

// spill copies to memory what is likely to be asked for, if it still stands, and ends h.
func (t *turn) spill(h *heldRun) {
	if t.cacheOptions.Admit && (h.again || h.sent < len(h.packets)) {
		packets := t.disk.Accept(h.run, t.signingKey)
		var d ndn.Data
		for i := range packets {
			if p := &packets[i]; (h.again || !p.Sent) && d.Parse(p.Wire) == nil {
				t.cache.Restore(&d, p.StaleAt, !p.Sent)
			}
		}
		t.cache.Trim(t.cacheOptions.MaxPackets)
	}
	h.run.Release()
}

func (f *Forwarder) unhold(h *heldRun) {
	delete(f.held.byRun, h.at)
	f.held.order.Remove(h.place)
	f.cache.Charge(-disk.RunMemory)
}

func (f *Forwarder) dropHeld() {
	for _, h := range f.held.byRun {
		f.unhold(h)
		h.run.Release()
	}
}

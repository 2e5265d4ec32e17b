package forward

import (
	"container/list"
	"slices"
	"time"

	"edged/internal/router/disk"
	"edged/ndn"
)

// An Interest that the disk can answer waits in the PIT while its run is read.
// Flows, and faces without one, take turns at the drive, a run each. What the
// drive answers neither uses nor earns a share of the uplink. The rest of a run
// is served from where it was read (held.go).

// load is a run that Interests wait for.
type load struct {
	at       disk.Location
	began    time.Duration
	waiting  list.List // of *inRecord
	foreseen bool      // it began as a read ahead
	// Until a reader takes it, it has a place in its first asker's line, or in loads.ahead.
	line  *line
	place *list.Element
}

// line is the loads of one flow or face.
type line struct {
	loads list.List
	place *list.Element // in loads.turns, while it has any
}

// loads are bounded by the PIT, since each has a record or a reader, but for those ahead.
type loads struct {
	byRun   map[disk.Location]*load
	turns   list.List // of *line
	ahead   line      // those that nobody has asked for yet, at most maxAhead
	readers int
}

// UseDisk turns the second tier on or off.
func (f *Forwarder) UseDisk(on bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.diskOn = on; !on {
		f.dropHeld()
	}
}

// SaveErasures makes what EraseCache did to the disk outlast a restart.
func (f *Forwarder) SaveErasures() error {
	if f.disk == nil {
		return nil
	}
	return f.disk.SaveErasures()
}

// onDisk passes over a slow drive, unless there is nobody else to ask.
func (t *turn) onDisk(in *ndn.Interest, routed bool) (at disk.Location, found bool) {
	if t.diskOn && t.cacheOptions.Serve {
		at, found = t.disk.Find(in, t.signingKey(in.Name))
	}
	return at, found && (!routed || !t.disk.Slow())
}

func (t *turn) awaitDisk(record *inRecord, at disk.Location) {
	all, own := &t.pit.loads, &record.from.reads
	if record.share != nil {
		own = &record.share.reads
	}
	l := all.byRun[at]
	if l == nil {
		l = t.startLoad(at, own)
	} else if l.line == &all.ahead {
		all.dequeue(l)
		all.enqueue(l, own)
	}
	if l.waiting.Len() == 0 {
		l.began = t.now
		t.reviewSoon()
	}
	record.load, record.place = l, l.waiting.PushBack(record)
}

func (t *turn) startLoad(at disk.Location, in *line) *load {
	all, l := &t.pit.loads, &load{at: at}
	if all.enqueue(l, in); all.byRun == nil {
		all.byRun = map[disk.Location]*load{}
	}
	all.byRun[at] = l
	if all.readers < disk.Readers {
		all.readers++
		go t.readDisk()
	}
	return l
}

// maxAhead bounds the loads that nobody waits for. Together they take one turn.
const maxAhead = 64

// readAhead starts on a run's worth of segments after name's, in however many pieces.
func (t *turn) readAhead(name ndn.Name) {
	all := &t.pit.loads
	if t.disk.Slow() {
		return
	}
	for _, at := range t.disk.After(name, t.signingKey(name)) {
		if all.ahead.loads.Len() < maxAhead && all.byRun[at] == nil && t.held.byRun[at] == nil {
			t.startLoad(at, &all.ahead).foreseen = true
		}
	}
}

func (all *loads) enqueue(l *load, in *line) {
	if l.line, l.place = in, in.loads.PushBack(l); in.place == nil {
		in.place = all.turns.PushBack(in)
	}
}

// leave takes a record from its load. One that nobody waits for is not read.
func (all *loads) leave(record *inRecord) {
	l := record.load
	l.waiting.Remove(record.place)
	if record.load = nil; l.waiting.Len() == 0 && l.line != nil {
		all.dequeue(l)
		delete(all.byRun, l.at)
	}
}

func (all *loads) dequeue(l *load) {
	if l.line.loads.Remove(l.place); l.line.loads.Len() == 0 {
		all.turns.Remove(l.line.place)
		l.line.place = nil
	}
	l.line = nil
}

// readDisk ends when no load is left. Nothing waits for it, since a drive may hold it for ever.
func (f *Forwarder) readDisk() {
	for batch := f.nextLoads(disk.Batch); len(batch) > 0; batch = f.nextLoads(disk.Batch) {
		f.loadedAll(batch, f.disk.Read(locations(batch)...))
	}
}

func locations(batch []*load) []disk.Location {
	all := make([]disk.Location, len(batch))
	for i, l := range batch {
		all[i] = l.at
	}
	return all
}

func (f *Forwarder) loadedAll(batch []*load, runs []*disk.Run) {
	t := f.begin()
	defer t.end()
	for i, run := range runs {
		t.loaded(batch[i], run)
	}
}

// nextLoads takes a load from each line in turn. A reader that gets none has ended.
func (f *Forwarder) nextLoads(most int) (batch []*load) {
	f.mu.Lock()
	defer f.mu.Unlock()
	all := &f.pit.loads
	for first := all.turns.Front(); first != nil && len(batch) < most; first = all.turns.Front() {
		all.turns.MoveToBack(first)
		l := first.Value.(*line).loads.Front().Value.(*load)
		all.dequeue(l)
		batch = append(batch, l)
	}
	if len(batch) == 0 {
		all.readers--
	}
	return batch
}

// loaded answers only the records that waited, each by the rules of a hit in memory. It keeps run.
func (t *turn) loaded(l *load, run *disk.Run) {
	h := &heldRun{at: l.at, run: run, foreseen: l.foreseen}
	if t.diskOn && t.cacheOptions.Serve {
		h.packets = t.disk.Accept(run, t.signingKey)
	}
	for in := &t.interest; l.waiting.Len() > 0; {
		record := l.waiting.Front().Value.(*inRecord)
		var p *disk.Packet
		if in.Parse(record.wire) == nil {
			p = t.answerAmong(h, request{Interest: in, from: record.from, admittedFor: record.admittedFor})
		}
		if p == nil {
			t.giveUpOnDisk(record)
			continue
		}
		t.stats.DiskHits++
		t.serve(h, p, record.from, record.pitToken())
		t.pit.remove(record, t.now)
	}
	delete(t.pit.loads.byRun, l.at)
	t.hold(h)
}

// giveUpOnDisk sends a record on as the miss that it has turned out to be.
func (t *turn) giveUpOnDisk(record *inRecord) {
	t.stats.CacheMisses++
	t.pit.loads.leave(record)
	if s := record.share; s != nil {
		record.arrived = t.now
		s.await(record)
		t.pit.stir(s)
	} else {
		t.resume(record)
	}
}

// reviewLoads sends upstream what has waited too long, if there is an upstream.
func (t *turn) reviewLoads() {
	var late []*inRecord
	for _, l := range t.pit.loads.byRun {
		for e := l.waiting.Front(); e != nil && t.now-l.began > disk.Patience; e = e.Next() {
			late = append(late, e.Value.(*inRecord))
		}
	}
	late = slices.DeleteFunc(late, func(record *inRecord) bool {
		_, hops := t.routeAgain(record)
		return len(hops) == 0
	})
	for _, record := range late {
		t.giveUpOnDisk(record)
	}
	if t.pit.loads.anyWaiting() {
		t.reviewSoon()
	}
}

func (all *loads) anyWaiting() bool {
	for _, l := range all.byRun {
		if l.waiting.Len() > 0 {
			return true
		}
	}
	return false
}

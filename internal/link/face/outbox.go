package face

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"edged/ndn"
)

// link is the sending side of a transport. Calls of write and wait never overlap.
type link interface {
	// write sends from a list of chunks without blocking, and returns how many
	// bytes it is done with. errFull asks for a wait before the next write.
	write(first *chunk) (int, error)
	// wait blocks until a write may succeed, or for about the limit.
	wait(limit time.Duration) error
	// close ends reading too. It may be called many times, under any lock.
	close()
}

var (
	errFull       = errors.New("the link takes no more for now")
	errPeerClosed = errors.New("the peer closed the connection")
	errStalled    = errors.New("the peer stalled")
)

// A queue that stays above the threshold for an interval gets congestion marks,
// at the rising pace of CoDel (RFC 8289).
const (
	congestionThreshold = 64 << 10
	congestionInterval  = 100 * time.Millisecond
)

// outbox is the send queue of one link.
type outbox struct {
	face     *Face
	link     link
	sameHost bool
	held     atomic.Int64 // capacity of all chunks, with those being written

	mu         sync.Mutex
	head, tail *chunk
	writing    bool // someone is in flush or drain, and will see new chunks
	backlogged bool // that someone is drain
	closed     bool
	nextMark   time.Time
	marks      int
	repair     *repairer // nil until either end numbers a frame
}

func (o *outbox) add(frame *ndn.Frame) bool {
	frame.HasSequence, frame.FragIndex, frame.FragCount = false, 0, 0
	frame.HasTxSequence, frame.Acks = len(frame.Packet) > 0 && o.face.numbers(), nil
	mtu := o.face.MTU()
	size := encodedSizeBound(frame, mtu)
	for {
		added, groupFull := o.tryAdd(frame, mtu, size)
		if !groupFull || !o.face.group.shed(o.held.Load()) {
			return added
		}
	}
}

func (o *outbox) tryAdd(frame *ndn.Frame, mtu, size int) (added, groupFull bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if made, groupFull := o.makeRoom(size); !made {
		return false, groupFull
	}
	if o.backlogged && len(frame.Packet) > 0 && o.markDue() {
		frame.Congested = true
	}
	var repair *repairer
	if frame.HasTxSequence {
		repair = o.repairer()
		repair.prepare(frame, time.Now())
	}
	o.tail.bytes = appendFrames(o.tail.bytes, frame, mtu, &o.face.sequence, repair)
	o.tail.packets++
	return true, false
}

// makeRoom sees that the last chunk can take size more bytes.
func (o *outbox) makeRoom(size int) (made, groupFull bool) {
	if o.tail == nil || cap(o.tail.bytes)-len(o.tail.bytes) < size {
		capacity := largeChunk
		if o.tail == nil && size <= smallChunk {
			capacity = smallChunk
		}
		if o.closed || o.held.Load()+int64(capacity) > o.limit() {
			return false, false
		}
		if !o.face.group.reserve(capacity) {
			return false, true
		}
		o.held.Add(int64(capacity))
		o.push(newChunk(capacity))
	}
	return true, false
}

func (o *outbox) limit() int64 {
	total := int64(o.face.group.limits.Load().QueueBytes)
	if o.sameHost {
		return total / 3
	}
	return total / 12
}

func (o *outbox) push(c *chunk) {
	if o.tail == nil {
		o.head = c
	} else {
		o.tail.next = c
	}
	o.tail = c
}

func (o *outbox) markDue() bool {
	held := o.held.Load()
	if held <= congestionThreshold {
		o.nextMark, o.marks = time.Time{}, 0
		return false
	}
	now := time.Now()
	if o.nextMark.IsZero() {
		o.nextMark = now.Add(congestionInterval)
	}
	// A queue that fills within one interval must not drop before it has warned.
	if urgent := o.marks == 0 && held > o.limit()/2; now.Before(o.nextMark) && !urgent {
		return false
	}
	o.marks++
	o.nextMark = now.Add(time.Duration(float64(congestionInterval) / math.Sqrt(float64(o.marks))))
	o.face.group.marks.Add(1)
	return true
}

func (o *outbox) flush() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.writing || o.head == nil {
		return
	}
	o.writing = true
	// Others may keep queueing, and our caller has work of its own.
	const rounds = 4
	for range rounds {
		if _, full := o.write(); full {
			o.backlogged = true
			break
		}
		if o.head == nil {
			o.writing = false
			return
		}
	}
	o.face.group.setBacklogged(o, true)
	go o.drain()
}

// write passes the queue to the link once. It unlocks meanwhile, so that Queue
// never waits for a system call.
func (o *outbox) write() (sent int, full bool) {
	first, last := o.head, o.tail
	o.head, o.tail = nil, nil
	o.mu.Unlock()
	sent, err := o.link.write(first)
	o.countOut(sent)
	first = o.advance(first, sent)
	o.mu.Lock()
	if first != nil {
		if last.next = o.head; o.tail == nil {
			o.tail = last
		}
		o.head = first
	}
	full = errors.Is(err, errFull)
	if o.closed || err != nil && !full {
		// The reader ends the link, after it has read what the peer sent last.
		o.discard()
		return sent, false
	}
	return sent, full
}

func (o *outbox) countOut(bytes int) {
	o.face.outBytes.Add(uint64(bytes))
	o.face.group.outBytes.Add(uint64(bytes))
}

func (o *outbox) advance(c *chunk, sent int) (rest *chunk) {
	for c != nil && sent >= len(c.unsent()) {
		sent -= len(c.unsent())
		c = o.release(c)
	}
	if c != nil {
		c.sent += sent
	}
	return c
}

func (o *outbox) release(c *chunk) (next *chunk) {
	next = c.next
	o.held.Add(-int64(cap(c.bytes)))
	o.face.group.queueBytes.Add(-int64(cap(c.bytes)))
	c.recycle()
	return next
}

func (o *outbox) drain() {
	patience := o.face.group.limits.Load().StallTimeout
	progress := time.Now()
	o.mu.Lock()
	defer o.mu.Unlock()
	for !o.closed && (o.backlogged || o.head != nil) {
		if o.backlogged {
			o.mu.Unlock()
			err := o.link.wait(patience)
			o.mu.Lock()
			if err != nil {
				o.abort(err)
				break
			}
		}
		var sent int
		if sent, o.backlogged = o.write(); sent > 0 {
			progress = time.Now()
		} else if o.backlogged && time.Since(progress) >= patience {
			o.giveUp()
		}
	}
	o.writing, o.backlogged, o.nextMark, o.marks = false, false, time.Time{}, 0
	o.face.group.setBacklogged(o, false)
}

// shed drops the newer half of the queue, and reports whether that freed anything.
func (o *outbox) shed() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.head == nil {
		return false
	}
	if o.head == o.tail {
		o.giveUp()
		return true
	}
	keep := o.head
	for half := o.held.Load() / 2; half > largeChunk && keep.next != o.tail; keep = keep.next {
		half -= int64(cap(keep.bytes))
	}
	o.drop(keep.next)
	keep.next, o.tail = nil, keep
	return true
}

// giveUp empties the queue. A stream cannot go on after that, since the peer
// may hold part of a frame.
func (o *outbox) giveUp() {
	if !o.face.datagrams {
		o.abort(errStalled)
		return
	}
	o.drop(o.head)
	o.head, o.tail = nil, nil
}

func (o *outbox) abort(cause error) {
	if o.closed {
		return
	}
	if errors.Is(cause, errStalled) {
		o.face.group.stalled.Add(1)
	}
	o.face.fail(cause)
	o.discard()
	o.link.close()
}

func (o *outbox) drop(c *chunk) {
	for ; c != nil; c = o.release(c) {
		o.face.countDropped(c.packets)
	}
}

func (o *outbox) discard() {
	o.drop(o.head)
	o.head, o.tail, o.closed = nil, nil, true
	if o.repair != nil {
		o.repair.stop()
	}
}

func (o *outbox) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.discard()
}

// sharedRoom stands for the room of a face whose socket has a backlog to read.
const sharedRoom = 1 << 20

// Room reports whether the face is crowded, and then how many more bytes it has
// room for. It is crowded while its send queue is over half full, or while it
// shares a UDP socket that receives faster than it is read.
func (f *Face) Room() (bytes int64, crowded bool) {
	out := f.out.Load()
	if out == nil {
		return 0, false
	}
	held, limit := out.held.Load(), out.limit()
	if sharesBacklog(out.link) {
		return min(limit-held, sharedRoom), true
	}
	return limit - held, held > limit/2
}

package disk

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// round is the time between syncs, and between looks for a drive that is away.
	round = time.Second
	// retry is the pause after a drive has failed. Opening reads the whole index.
	retry = 5 * time.Second
	// heatRound is the time between writes of the blocks' heat, which is only a hint.
	heatRound = 5 * time.Minute
	// stuck is how long one step may take before health says so.
	stuck = 10 * time.Second
)

// keeper opens, writes and closes. Only it changes Store.volume.
type keeper struct {
	*Store
	synced, heatSaved, pausedUntil time.Time
	tried                          Settings
	buffer                         []byte
	entries                        []entry // of the runs in buffer
}

func (s *Store) keep() {
	k := keeper{Store: s}
	for {
		var next <-chan time.Time
		if k.step(); s.freeSlabs(s.now().Add(-slabIdle)) || k.tried.Dir != "" {
			next = time.After(round)
		}
		select {
		case <-next:
		case <-s.wake:
		case <-s.stop:
			k.retire()
			s.freeSlabs(s.now())
			return
		}
	}
}

func (k *keeper) step() {
	k.mu.Lock()
	settings, now := k.settings, k.now()
	k.busySince = now
	k.mu.Unlock()
	if settings != k.tried {
		k.retire()
		k.tried, k.pausedUntil = settings, time.Time{}
	}
	switch {
	case settings.Dir == "" || now.Before(k.pausedUntil):
	case k.volume == nil:
		k.open(settings)
	default:
		k.work(now)
	}
	k.mu.Lock()
	k.busySince = time.Time{}
	k.mu.Unlock()
}

func (k *keeper) open(settings Settings) {
	v, err := k.openVolume(settings)
	if k.report(err); err != nil {
		if !isAbsent(err) {
			k.pausedUntil = k.now().Add(retry)
		}
		return
	}
	k.mu.Lock()
	k.volume, k.seen, k.heatSaved = v, true, k.now()
	k.mu.Unlock()
	k.logger.Info("the disk cache is in use", "folder", settings.Dir, "bytes", int64(len(v.index.laps))*blockSize)
}

// report logs a problem once, however often it is met.
func (k *keeper) report(err error) {
	k.mu.Lock()
	known := k.problem != nil && err != nil && k.problem.Error() == err.Error()
	expected := k.settings.Optional && !k.seen && isAbsent(err)
	k.problem = err
	k.mu.Unlock()
	if err != nil && !known && !expected {
		k.logger.Warn("the disk cache has a problem", "folder", k.tried.Dir, "error", err)
	}
}

func (k *keeper) work(now time.Time) {
	wrote := false
	err := k.volume.present()
	if err == nil {
		wrote, err = k.write(now.Add(-gather))
	}
	if now.Sub(k.synced) >= round && (err == nil || isFull(err)) {
		k.synced = now
		err = cmp.Or(k.sync(now.Sub(k.heatSaved) >= heatRound), err)
		_ = k.SaveErasures() // The command that erased has reported any failure.
	}
	if err == nil {
		if wrote {
			k.report(nil)
		}
		return
	}
	k.mu.Lock()
	k.stats.WriteErrors++
	k.mu.Unlock()
	k.report(explain(err))
	if !isAbsent(err) {
		k.pausedUntil = now.Add(retry)
	}
	// A full drive still serves what it has.
	if !isFull(err) {
		k.drop()
	}
}

func isFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

// retire writes all that waits, and closes.
func (k *keeper) retire() {
	if k.volume == nil {
		return
	}
	_, err := k.write(k.now())
	if err = cmp.Or(k.sync(true), err); err != nil {
		k.logger.Warn("the disk cache's last Data was not written", "error", explain(err))
	}
	k.drop()
	k.logger.Info("the disk cache is closed", "folder", k.tried.Dir)
}

func (k *keeper) drop() {
	k.mu.Lock()
	v := k.volume
	k.volume, k.staging, k.buffer = nil, staging{}, nil
	k.mu.Unlock()
	v.close()
}

// write puts the runs that are due on the drive, a block at a time.
func (k *keeper) write(openedBy time.Time) (wrote bool, err error) {
	k.mu.Lock()
	runs := k.staging.take(openedBy)
	k.mu.Unlock()
	var last *head
	for _, g := range runs {
		h := &k.volume.heads[0]
		if g.changing {
			h = &k.volume.heads[1]
		}
		if err == nil && h != last {
			err = k.flush(last)
		}
		if last = h; err == nil {
			err = k.pack(h, g)
		}
		g.release()
		k.mu.Lock()
		k.staging.memory -= g.memory
		k.mu.Unlock()
	}
	if err == nil {
		err = k.flush(last)
	}
	return len(runs) > 0, err
}

// pack splits a run that meets the end of a block, so that no room is lost.
func (k *keeper) pack(h *head, g *gathering) error {
	for {
		if start := len(k.buffer); h.lap != 0 {
			offset := h.offset + uint32(start)
			var segments uint32
			if k.buffer, segments = appendRun(k.buffer, g, blockSize-int(offset), h.lap, k.life); segments != 0 {
				k.entries = append(k.entries, entry{
					key: g.key, block: h.block, lap: h.lap, offset: offset, size: uint32(len(k.buffer) - start),
					segments: segments, version: g.version, flags: g.flags,
				})
			}
		}
		if g.segments == 0 {
			return nil
		}
		if err := k.flush(h); err != nil {
			return err
		}
		k.advance(h, g.changing)
	}
}

func (k *keeper) advance(h *head, hot bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	v := k.volume
	block, lap := v.index.claim(func(block uint32) bool {
		return slices.ContainsFunc(v.heads[:], func(h head) bool { return h.lap != 0 && h.block == block })
	})
	if *h = (head{block: block, lap: lap}); hot {
		v.index.warm(block, maxHeat)
		k.heatSaved = time.Time{}
	}
}

// flush writes the buffer, and only then lets the index lead to it.
func (k *keeper) flush(h *head) error {
	buffer, entries, v := k.buffer, k.entries, k.volume
	if k.buffer, k.entries = buffer[:0], entries[:0]; len(buffer) == 0 {
		return nil
	}
	at := int64(h.block)*blockSize + int64(h.offset)
	if _, err := v.ring.WriteAt(buffer, at); err != nil {
		return err
	}
	// This starts the write to the device, so that the next sync has little to wait for.
	_ = unix.Fadvise(int(v.ring.Fd()), at, int64(len(buffer)), unix.FADV_DONTNEED)
	h.offset, v.unsynced = h.offset+uint32(len(buffer)), true
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, e := range entries {
		v.index.add(e)
	}
	k.stats.Written += uint64(len(buffer))
	k.stats.Stored += uint64(len(buffer) - len(entries)*headerSize)
	return nil
}

// sync makes the runs durable, and then the pages of the index that lead to them.
func (k *keeper) sync(withHeat bool) error {
	v, x := k.volume, k.volume.index
	if v.unsynced {
		if err := v.ring.Sync(); err != nil {
			return err
		}
		v.unsynced = false
	}
	k.mu.Lock()
	pages := slices.Collect(maps.Keys(x.dirty))
	var heat []byte
	if withHeat {
		heat, k.heatSaved = slices.Clone(x.heat), k.now()
	}
	k.mu.Unlock()
	if len(pages)+len(heat) == 0 {
		return nil
	}
	slices.Sort(pages)
	page := make([]byte, pageSize)
	for _, number := range pages {
		k.mu.Lock()
		copy(page, x.table[number*pageSize:])
		delete(x.dirty, number)
		k.stats.Written += pageSize
		k.mu.Unlock()
		x.seal(page, number)
		if _, err := v.table.WriteAt(page, int64(number)*pageSize); err != nil {
			k.mu.Lock()
			x.dirty[number] = true
			k.mu.Unlock()
			return err
		}
	}
	if _, err := v.table.WriteAt(heat, int64(len(x.table))); err != nil {
		return err
	}
	k.mu.Lock()
	k.stats.Written += uint64(len(heat))
	k.mu.Unlock()
	return v.table.Sync()
}

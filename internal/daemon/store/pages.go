package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
)

// These values come from version 2 of bbolt's file format.
const (
	headerSize, elementSize, bucketHeaderSize = 16, 16, 16

	branchPage, leafPage = 1, 2
	bucketElement        = 1
)

// pageWalk checks that the trees of a file stay inside their pages. bbolt trusts
// each length and link, and a wrong one can make it loop or use up all memory.
type pageWalk struct {
	file     *os.File
	pageSize uint64
	seen     []bool // This has one element for each page.
}

func (w *pageWalk) visit(id uint64) error {
	if id >= uint64(len(w.seen)) {
		return fmt.Errorf("page %d is past the end", id)
	}
	var header pageHeader
	if err := readAt(w.file, id*w.pageSize, &header); err != nil {
		return err
	}
	pages := 1 + uint64(header.Overflow)
	for i := id; i < id+pages; i++ {
		if i >= uint64(len(w.seen)) || w.seen[i] {
			return fmt.Errorf("page %d runs past the end, or is used twice", id)
		}
		w.seen[i] = true
	}
	page := make([]byte, pages*w.pageSize)
	if _, err := w.file.ReadAt(page, int64(id*w.pageSize)); err != nil {
		return err
	}
	err := w.elements(page, false)
	if errors.Is(err, errLayout) {
		return fmt.Errorf("page %d is garbled", id)
	}
	return err
}

var errLayout = errors.New("garbled")

// elements checks the elements of a page, or of the inline page of a small bucket.
func (w *pageWalk) elements(page []byte, inline bool) error {
	if len(page) < headerSize {
		return errLayout
	}
	native := binary.NativeEndian
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || inline || count == 0) || headerSize+count*elementSize > len(page) {
		return errLayout
	}
	for i := range count {
		// An element's offsets are relative to the element.
		element := page[headerSize+i*elementSize:]
		field := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		var err error
		switch valueAt := field(1) + field(2); {
		case kind == branchPage && field(0)+field(1) <= uint64(len(element)):
			err = w.visit(native.Uint64(element[8:]))
		case kind == branchPage || valueAt+field(3) > uint64(len(element)):
			err = errLayout
		case field(0)&bucketElement == 0:
		case inline || field(3) < bucketHeaderSize:
			err = errLayout
		default:
			err = w.bucket(element[valueAt : valueAt+field(3)])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *pageWalk) bucket(value []byte) error {
	if root := binary.NativeEndian.Uint64(value); root != 0 {
		return w.visit(root)
	}
	return w.elements(value[bucketHeaderSize:], true)
}

package tree

// Validate checks what the schema demands beyond each leaf's type: mandatory
// leaves, the sizes of lists, repeats in leaf-lists, and the targets of leafrefs
// in configuration. It looks only at where the root after differs from before,
// which must be valid or empty.
func Validate(before, after Node) Errors {
	var errs Errors
	Diff(before, after, func(path Path, _, n Node) bool {
		s := n.schema
		switch {
		case !n.Exists() || len(errs) >= maxErrors:
			return false
		case n.IsList() || s.Kind == LeafList:
			if count := uint64(n.Len()); count > s.MaxElements {
				errs.Add(path, "has %d entries; the limit is %d", count, s.MaxElements)
				return false
			}
			if s.Kind == LeafList {
				checkRepeats(&errs, path, n)
			}
		case n.entry:
			checkPresence(&errs, path, n)
		}
		return s.Kind != Leaf
	})
	for _, r := range after.schema.references {
		r.check(&errs, before, after)
	}
	return errs
}

// checkPresence looks for what an entry and its containers must have.
func checkPresence(errs *Errors, path Path, n Node) {
	for _, s := range n.schema.Children {
		switch child := n.At(s); {
		case !s.Config:
		case s.Kind == Container:
			checkPresence(errs, append(path, Step{Schema: s}), child)
		case s.Mandatory && !child.Exists():
			errs.Add(append(path, Step{Schema: s}), "is required")
		case s.MinElements > 0 && uint64(child.Len()) < s.MinElements:
			errs.Add(append(path, Step{Schema: s}), "needs at least %d, and has %d", s.MinElements, child.Len())
		}
	}
}

// checkRepeats follows RFC 7950 §7.7.
func checkRepeats(errs *Errors, path Path, n Node) {
	seen := make(map[Value]bool, min(n.Len(), shortList))
	for _, v := range n.Values() {
		if len(*errs) >= maxErrors {
			return
		}
		if seen[v] {
			errs.Add(path, "%s is listed twice", quote(v.String()))
		}
		seen[v] = true
	}
}

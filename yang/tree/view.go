package tree

// View joins configuration and state into the tree that clients see. Each state
// container repeats its config container, with the defaults in use, except
// where state says otherwise. Secrets read as Hidden.
//
// The zero value is ready to use. A View is not safe for concurrent use.
type View struct {
	last sources
}

// sources are a node of the view, and what it was made from.
type sources struct{ config, state, view *data }

// Update returns the view of two roots. Its cost is in proportion to what they
// do not share with those of the last call.
func (v *View) Update(config, state Node) Node {
	editor := EditState(config.schema.Empty())
	v.last = sources{config.data, state.data, editor.join(config.schema, config.data, state.data, v.last)}
	return Node{schema: config.schema, data: v.last.view}
}

func (e *Editor) join(s *Schema, config, state *data, last sources) *data {
	switch {
	case config == last.config && state == last.state && last.view != nil:
		return last.view
	case s.IsLeaf() && config != nil && s.Secret:
		return hidden
	case s.IsLeaf() && config != nil, s.Name == "config" && !s.hasSecret:
		return config
	case s.IsLeaf(), !s.Config:
		return state
	case s.Kind == List:
		return e.joinList(s, config, state, last)
	}
	return e.joinMembers(s, config, state, last)
}

var hidden = StringValue(Hidden).data()

func (e *Editor) joinList(s *Schema, config, state *data, last sources) *data {
	view := last.view
	update := func(key string, config, state *data) {
		var entry *data
		if config != nil || state != nil {
			entry = e.joinMembers(s, config, state, sources{last.config.find(key), last.state.find(key), last.view.find(key)})
			entry.text = key
		}
		view = e.setEntry(view, key, entry)
	}
	keyOf := func(before, after *data) string {
		if after != nil {
			return after.text
		}
		return before.text
	}
	unshared(last.config, config, func(before, after *data) bool {
		key := keyOf(before, after)
		update(key, after, state.find(key))
		return true
	})
	unshared(last.state, state, func(before, after *data) bool {
		key := keyOf(before, after)
		if current := config.find(key); current == last.config.find(key) {
			update(key, current, after)
		}
		return true
	})
	return view
}

func (e *Editor) joinMembers(s *Schema, config, state *data, last sources) *data {
	view := &data{kids: make([]*data, len(s.Children))}
	for _, c := range s.Children {
		if c != s.state {
			view.kids[c.index] = e.join(c, config.kid(c), state.kid(c), sources{last.config.kid(c), last.state.kid(c), last.view.kid(c)})
		}
	}
	switch {
	case s.state == nil:
	case s.config == nil:
		view.kids[s.state.index] = state.kid(s.state)
	case last.view != nil && config.kid(s.config) == last.config.kid(s.config) && state.kid(s.state) == last.state.kid(s.state):
		view.kids[s.state.index] = last.view.kid(s.state)
	default:
		view.kids[s.state.index] = applied(s, config.kid(s.config), state.kid(s.state))
	}
	if view.empty() {
		return nil
	}
	return view
}

// applied makes the state container of s.
func applied(s *Schema, config, state *data) *data {
	if config == nil && s.Kind == List {
		return state // The entry was learned, not configured, so no default is in use.
	}
	view := &data{kids: make([]*data, len(s.state.Children))}
	for _, c := range s.state.Children {
		d := state.kid(c)
		if d == nil && c.twin != nil && !c.twin.Secret {
			d = config.kid(c.twin)
			if d == nil {
				d = c.twin.defaultData
			}
		}
		view.kids[c.index] = d
	}
	if view.empty() {
		return nil
	}
	return view
}

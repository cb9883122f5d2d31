package tree

// HideSecrets returns a root of configuration with every secret as Hidden.
func HideSecrets(config Node) Node {
	editor := Edit(config)
	eachSecret(config.schema.Empty(), config, func(path Path, _, after Node) {
		_ = editor.Replace(path, after.schema.Leaf(StringValue(Hidden))) // It cannot fail: the path comes from this tree.
	})
	return editor.Done()
}

// KeepSecrets returns after, with each Hidden replaced by the secret in before.
// This lets a client write back what it has read.
func KeepSecrets(before, after Node) (Node, error) {
	var errs Errors
	editor := Edit(after)
	eachSecret(before, after, func(path Path, before, after Node) {
		switch {
		case after.Value().text != Hidden:
		case before.Exists():
			_ = editor.Replace(path, before) // It cannot fail: the path comes from this tree.
		default:
			errs.Add(path, "%s keeps a stored secret, but there is none; write the secret itself", Hidden)
		}
	})
	return editor.Done(), errs.Err()
}

// eachSecret visits the secrets of after that differ from those of before.
func eachSecret(before, after Node, visit func(path Path, before, after Node)) {
	for _, top := range after.schema.Children {
		if !top.hasSecret {
			continue
		}
		diff(Path{{Schema: top}}, before.At(top), after.At(top), func(path Path, before, after Node) bool {
			if after.schema.Secret && after.Exists() {
				visit(path, before, after)
			}
			return after.schema.hasSecret
		})
	}
}

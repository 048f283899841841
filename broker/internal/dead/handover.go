package dead

import (
	"github.com/xbroker/xbroker/broker/internal/handover"
)

// HandOver leaves the transient letters to the next leader.
func (k *Keeper) HandOver(w *handover.Writer) {
	for _, letter := range k.Transient() {
		m, _ := k.Message(&letter) // a transient one is at hand
		w.Message(m)
		w.Dead = append(w.Dead, letter.Dead)
		w.Added()
	}
}

// TakeOver keeps the letters that the previous leader has left.
func (k *Keeper) TakeOver(left *handover.Received) {
	for _, d := range left.Dead {
		k.Adopt(d, left.Message(d.Message))
	}
}

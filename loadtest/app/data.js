const WORDS = 'cocoa whisk foam carved maple ring clay jug milk cinnamon warm stir morning market'.split(' ');

const range = (length, make) => Array.from({ length }, (_, index) => make(index));

// Concatenation would leave ropes, which text from a database or a parser never is.
const prose = (seed, words, vocabulary = WORDS) =>
  range(words, (index) => vocabulary[(seed * 5 + index * 3) % vocabulary.length]).join(' ');

export const authors = range(25, (id) => ({ id: `author-${id}`, name: prose(id, 2), verified: id % 3 > 0 }));

export const products = range(1000, (id) => ({
  id: String(id),
  name: prose(id, 3),
  description: prose(id + 1, 12),
  price: (499 + ((id * 137) % 9000)) / 100,
  stock: (id * 31) % 500,
  available: id % 7 > 0,
  tags: range(3, (index) => WORDS[(id + index) % WORDS.length]),
  makerId: id % authors.length,
  reviews: range(5, (index) => ({
    id: `review-${id * 5 + index}`,
    stars: 1 + ((id + index) % 5),
    body: prose(id + index, 7),
    helpful: index % 2 === 0,
  })),
}));

export const customers = range(40, (id) => ({
  id,
  name: prose(id, 2),
  email: [WORDS[id % WORDS.length], id, '@example.com'].join(''),
  rating: (10 + ((id * 7) % 40)) / 10,
}));

export const orders = range(200, (id) => ({
  id: ['order', id].join('-'),
  status: ['OPEN', 'PAID', 'SHIPPED', 'DELIVERED'][id % 4],
  note: id % 5 > 0 ? prose(id, 8) : null,
  placedAt: new Date(1_700_000_000_000 + id * 61_000).toISOString(),
  cents: 499 + ((id * 137) % 90_000),
  units: 1 + (id % 12),
  gift: id % 9 === 0,
  address: {
    city: prose(id, 1),
    latitude: (194_326 + id * 173) / 1e4,
    longitude: (-991_332 + id * 91) / 1e4,
  },
  customerId: id % customers.length,
}));

const ENGLISH = [...WORDS, ...WORDS, '"quoted"', 'end.\n', 'again'];
const WORLD = [
  'cacao',
  'añejo',
  'crème',
  'шоколад',
  'σοκολάτα',
  '巧克力',
  'チョコレート',
  'شوكولاتة',
  '🍫',
  'चॉकलेट',
];

export const articles = {
  ASCII: range(8, (id) => ({ id: String(id), body: prose(id, 1300, ENGLISH) })),
  UNICODE: range(100, (id) => ({ id: String(id), body: prose(id, 48, WORLD) })),
};

/** The event at a position in a room. Its result is about 300 bytes. */
export const messageAt = (sequence) => ({
  id: `message-${sequence}`,
  sequence,
  text: prose(sequence, 20),
  sentAt: new Date(1_700_000_000_000 + sequence * 1000).toISOString(),
  author: authors[sequence % authors.length],
});

import { getNamedType, isLeafType, isRequiredArgument, parse, print } from 'graphql';

const MAX_FIELDS = 5;

const takesNothing = (field) => !field.deprecationReason && !field.args.some(isRequiredArgument);
const isLeaf = (field) => isLeafType(getNamedType(field.type));
const fieldsOf = (type) => Object.values(type.getFields?.() ?? {}).filter(takesNothing);

/** A small query that is valid as it stands, for the editor to open on. */
export function firstOperation(schema) {
  const [field] = fieldsOf(schema.getQueryType());
  if (!field || isLeaf(field)) return format(field?.name ?? '__typename');
  const leaves = fieldsOf(getNamedType(field.type)).filter(isLeaf).slice(0, MAX_FIELDS);
  return format(`${field.name} { ${leaves.map(({ name }) => name).join(' ') || '__typename'} }`);
}

function format(selection) {
  return `${print(parse(`{ ${selection} }`))}\n`;
}

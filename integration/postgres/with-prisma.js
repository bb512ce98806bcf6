export function rename(prisma, pubsub, id, title) {
  return prisma.$transaction(async (tx) => {
    const transaction = (text, values) => tx.$executeRawUnsafe(text, ...values);
    await pubsub.publish('renamed', { id, title }, { transaction });
    await tx.issue.update({ where: { id }, data: { title } });
  });
}
